"""What a user's verdict on an alert does."""

from typing import Any, Literal

from streamfc.daemon import queries
from streamfc.daemon.service import Service
from streamfc.errors import NotFoundError, UserError
from streamfc.grouping import Record
from streamfc.method import AFTER_FALSE
from streamfc.notify.problem_records import ProblemRecords
from streamfc.notify.verdicts import Verdicts

Verdict = Literal["intended", "false", "true", "undo"]
HIGH, DEAF = 20.0, "few real faults score that much; if this was a wild reading, undo this and set valid"
# An alert's start is looked for among this many of its series' earlier ones.
SEARCHED = 1000


class Feedback:
    def __init__(self, service: Service, verdicts: Verdicts, problems: ProblemRecords) -> None:
        self._service, self._verdicts, self._problems = service, verdicts, problems

    def give(self, number: int, verdict: Verdict) -> dict[str, Any]:
        """A verdict takes the place of any earlier one on the same alert."""
        service, (alert, has_ended) = self._service, self._find(number)
        name, earlier = alert["series"], self._verdicts.on(alert["id"])
        series = service.engine.series(name) if name in service.engine.names else None
        if series and alert["kind"] == "anomaly":
            firing = [x for x in series.alerts() if (x["kind"], x["since"]) == ("anomaly", alert["since"])]
            if firing and not has_ended:
                alert["highest"] = max(alert["highest"], firing[0]["score"])
                if verdict in ("intended", "false"):
                    service.command("intended" if verdict == "intended" else "dismiss", [name])
            if verdict == "false":
                least = max(AFTER_FALSE * alert["highest"], series.least_score or 0.0)
                service.command("least_score", [name], least)
            elif earlier and earlier["verdict"] == "false":
                others = (x["highest"] for x in self._verdicts.false_anomalies(name) if x is not earlier)
                service.command("least_score", [name], AFTER_FALSE * max(others, default=0.0))
        self._keep(alert, verdict)
        needed = series.least_score if series else None
        warning = {"warning": DEAF} if needed and needed > HIGH else {}
        return {"id": alert["id"], "series": name, "least_score": needed} | warning

    def undo_all(self, name: str) -> dict[str, Any]:
        """Take back every `false` of a series, also those that are no longer kept."""
        self._service.command("least_score", [queries.find(self._service.engine, name).name])
        for alert in self._verdicts.false_anomalies(name):
            self._keep(alert, "undo")
        return {"series": name, "least_score": None}

    def _find(self, number: int) -> tuple[Record, bool]:
        """Return an alert, and whether its end is in the log.

        A worker has not logged what fired before it took a series over, but a problem may list that.
        """
        try:
            alert = self._logged(number)
        except NotFoundError:
            members = (x | {"id": number} for x in self._problems.firing.values() if x["alert"] == number)
            alert = self._verdicts.on(number) or next(members, {})
            if alert.get("series") not in self._service.engine.names:
                raise
        ending = alert.get("ending") or {}
        highest = max(x or 0.0 for x in (alert.get("highest"), alert.get("score"), ending.get("score")))
        own = {key: alert[key] for key in ("id", "series", "kind", "since")}
        return own | {"highest": highest}, bool(ending)

    def _logged(self, number: int) -> Record:
        """Return an alert as it fired, given that or its end."""
        service, logged = self._service, queries.logged(self._service, number)
        earlier = service.alert_log.alerts(logged["series"], number + 1, SEARCHED)
        alert = next((x for x in earlier if (x["kind"], x["state"]) == (logged["kind"], "firing")), None)
        if alert is None:
            raise UserError("the log no longer has the start of that alert")
        return queries.logged(service, alert["id"])

    def _keep(self, alert: Record, verdict: Verdict) -> None:
        rule = self._service.engine.book.rule_for(alert["series"]).match
        self._verdicts.put(
            alert["id"], None if verdict == "undo" else alert | {"verdict": verdict, "rule": rule}
        )
        self._service.alert_log.note_verdict(alert["id"], None if verdict == "undo" else verdict)
