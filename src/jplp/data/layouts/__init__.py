"""From tables to timelines: a module for each layout, and the rules that they share."""
