"""The public plots, and the look that all plots share."""
