"""The parts of a model. `base` says what a part is, and `models.adjustments` which are used."""
