"""From values to forecasts and limits: the experts, their seasonal profiles, the blend, and outliers."""
