"""What can be done to a series besides observing it."""
