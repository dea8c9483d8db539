"""Each series' score of the forecasts that it has published, at its first, middle and last leads."""
