"""The page of an availability study."""
