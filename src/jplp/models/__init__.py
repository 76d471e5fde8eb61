"""Models, their priors, and designs to simulate them on."""
