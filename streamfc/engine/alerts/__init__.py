"""Judging values and forecasts. Each kind of alert has a module; `judging` and `messages` list them."""
