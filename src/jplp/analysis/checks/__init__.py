"""Whether a fit describes its data, and what the data say without a model."""
