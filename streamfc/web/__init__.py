"""The HTTP API, metrics and dashboard, on a thread beside the loop."""
