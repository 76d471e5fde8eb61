"""The one validated data object, and the readers that make it."""
