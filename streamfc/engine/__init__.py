"""Many series as columns: batches of observations in, batches of forecasts and events out."""
