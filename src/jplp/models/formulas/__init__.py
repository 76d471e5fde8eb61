"""From covariates and formulas to columns of numbers."""
