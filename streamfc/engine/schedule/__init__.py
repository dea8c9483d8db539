"""When a series is due for a fit, and for an outlook."""
