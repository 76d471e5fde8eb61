"""The fixed parts of the log intensity: covariates, curves and recoveries."""
