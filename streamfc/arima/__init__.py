"""Box-Jenkins mathematics on arrays."""

from streamfc._lazy import exports

_PUBLIC = {
    "model": ["Arima", "Seasonal"],
    "weights": ["psi_weights", "pi_weights", "forecast_weights"],
    "theory": ["autocovariances", "acf", "pacf"],
    "forecasts": [
        "difference_forecast",
        "error_variances",
        "limits",
        "lead_covariances",
        "origin_covariances",
    ],
    "eventual": ["eventual_forecast"],
    "filtering": ["run_filter"],
    "simulation": ["simulate"],
    "notation": ["equation"],
    "sample": ["sample_acf", "sample_pacf", "acf_band", "pacf_band"],
    "identify": ["kpss", "seasonal_strength"],
    "estimation": ["estimate"],
    "diagnostics": ["ljung_box", "box_pierce", "check"],
    "selection": ["select"],
    "order": ["Order"],
    "sums": ["add"],
    "transfer": ["Transfer"],
    "transfer_estimation": ["Shape", "cross_correlations", "estimate_transfer"],
    "var": ["Var", "estimate_var"],
}
__all__ = [name for names in _PUBLIC.values() for name in names]
__getattr__ = exports(__name__, _PUBLIC)
