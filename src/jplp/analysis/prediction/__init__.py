"""What a fit expects of schedules, drivers and repairable units."""
