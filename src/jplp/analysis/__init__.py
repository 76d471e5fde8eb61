"""What to do with a fit: check it, compare it with others, and predict from it."""
