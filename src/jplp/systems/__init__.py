"""Availability of block diagrams, and the repair load of fleets, by simulation."""
