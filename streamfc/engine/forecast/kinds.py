"""The kinds of expert that the network tells apart. A plan may have any number of each."""

from streamfc.engine.plans.plan import Expert

# Every series has one of each of these, which need no fit: see `smoothers`.
LAST_VALUE, QUICK, MEDIUM, SLOW, TREND, MEDIAN = range(SMOOTHERS := 6)
# The rest come from its plan. The last three are the simple methods that a short series gets.
ARIMA, AUTOREGRESSION, PROFILE, PROFILE_LEVEL, DRIFT, TWO_DIFFERENCES, OTHER = range(SMOOTHERS, 13)
# These have short memories.
RECENT_SLOPE, RECENT_PROFILE = range(OTHER + 1, KINDS := 15)
# The network's inputs describe the first expert of each kind before this one.
DESCRIBED_KINDS = TWO_DIFFERENCES
# An expert that may have no weight just now.
UNUSED = -1


def kind_of(x: Expert) -> int:
    model, differences = x.model, x.model.d + x.model.seasonal.d
    if x.is_brief:
        return RECENT_PROFILE if x.season else RECENT_SLOPE
    if x.diagnostics or (
        x.season and len(model.ar) == 1
    ):  # It was estimated, or stands in for one that will be.
        return PROFILE if x.season else ARIMA
    if not differences:
        return AUTOREGRESSION
    if x.season:
        return PROFILE_LEVEL
    return TWO_DIFFERENCES if differences > 1 else DRIFT if model.mean and model.ma else OTHER
