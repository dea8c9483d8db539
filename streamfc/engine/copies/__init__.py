"""Coarse copies of a series, by the hour and by the day, which reach far further back than its history."""
