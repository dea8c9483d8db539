"""Users' verdicts on alerts: what each does, and their counts by rule."""

from typing import Any, Literal

from streamfc.daemon import queries
from streamfc.daemon.service import Service
from streamfc.engine import Alert
from streamfc.errors import UserError

Verdict = Literal["intended", "false", "true", "undo"]
# After a false anomaly, its series needs this many times that one's highest score.
MORE = 1.25
HIGH, DEAF = 20.0, "few real faults score that much; if this was a wild reading, undo this and set valid"
# This many of a series' last alerts are searched for other verdicts. Counts are kept for so many rules.
SEARCHED, MOST_RULES = 1000, 1000


def give(service: Service, number: int, verdict: Verdict) -> dict[str, Any]:
    """A verdict takes the place of any earlier one on the same alert."""
    logged = queries.logged(service, number)
    name, kind = logged["series"], logged["kind"]
    earlier = service.alert_log.alerts(name, number + 1, SEARCHED)
    alert = next((x for x in earlier if (x["kind"], x["state"]) == (kind, "firing")), None)
    if alert is None:
        raise UserError("the log no longer has the start of that alert")
    ending = queries.logged(service, alert["id"])["ending"]
    series = service.engine.series(name) if name in service.engine.names else None
    present = next((x for x in series.alerts() if x["kind"] == kind), None) if series and not ending else None
    highest = max((x.get("score") or 0.0) for x in (alert, ending or {}, present or {}))
    if series and kind == "anomaly":
        if present and verdict in ("intended", "false"):
            service.command("intended" if verdict == "intended" else "dismiss", [name])
        if verdict == "false":
            service.command("least_score", [name], max(MORE * highest, series.least_score or 0.0))
        elif alert.get("verdict") == "false":
            others = (x["highest"] for x in _called_false(service, name) if x["id"] != alert["id"])
            service.command("least_score", [name], MORE * max(others, default=0.0))
    _keep(service, alert, verdict, highest)
    least = series.least_score if series else None
    warning = {"warning": DEAF} if least and least > HIGH else {}
    return {"id": alert["id"], "series": name, "least_score": least} | warning


def undo_all(service: Service, name: str) -> dict[str, Any]:
    """Take back every `false` of a series, also those that have left the log."""
    service.command("least_score", [queries.find(service.engine, name).name])
    for alert in _called_false(service, name):
        _keep(service, alert, "undo", 0.0)
    return {"series": name, "least_score": None}


def counts(service: Service) -> dict[str, dict[str, int]]:
    """Return how many of each verdict stand, by the `match` of the series' rule."""
    return dict(service.alert_log.kept("verdicts") or {})


def _called_false(service: Service, name: str) -> list[Alert]:
    logged = service.alert_log.alerts(name, queries.NO_ID, SEARCHED)
    return [alert for alert in logged if alert.get("verdict") == "false" and alert["kind"] == "anomaly"]


def _keep(service: Service, alert: Alert, verdict: Verdict, highest: float) -> None:
    by_rule, rule = counts(service), service.engine.book.rule_for(alert["series"]).match
    plain = {key: value for key, value in alert.items() if key not in ("verdict", "rule", "highest")}
    new: Alert = {} if verdict == "undo" else {"verdict": verdict, "rule": rule, "highest": highest}
    for each, change in ((alert, -1), (new, 1)):
        if "verdict" in each:
            own = by_rule.pop(each["rule"], None) or {"true": 0, "false": 0, "intended": 0}
            own[each["verdict"]] = max(own[each["verdict"]] + change, 0)
            by_rule |= {each["rule"]: own} if any(own.values()) else {}
    service.alert_log.rewrite(plain | new)
    service.alert_log.keep("verdicts", dict(list(by_rule.items())[-MOST_RULES:]))
