"""Leave-one-out comparison of fits."""
