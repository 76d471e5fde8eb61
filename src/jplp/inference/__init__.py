"""From a model and data to a posterior: Stan data, engines, diagnostics, fits and storage."""
