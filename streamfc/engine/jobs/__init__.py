"""Fits and outlooks, which run outside the engine: the queue of those due, and their inputs and results."""
