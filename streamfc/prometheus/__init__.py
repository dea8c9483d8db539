"""Gauges for Prometheus, scraped or pushed, and history from it. Its writes to us are decoded in `wire`."""
