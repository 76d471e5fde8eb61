"""Any model as one Stan program that stands alone, with its data."""
