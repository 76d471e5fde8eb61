"""Random effects, a file each. `base` says what they have in common."""
