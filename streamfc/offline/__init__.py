"""Whole series at once: fitting, forecasting and backtesting, through the same engine."""
