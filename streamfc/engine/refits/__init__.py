"""When a series is due for a fit, the queue of those that are, and what passes to and from the fitter."""
