"""All the series of an engine: their rows, how they come and go, and what they cost."""
