"""An alert in the form that each kind of receiver takes."""

import re
import time
from typing import Any
from urllib.parse import urlencode

from streamfc._times import iso_time
from streamfc.engine import Alert
from streamfc.wire.labels import labels_of

# Alertmanager ends an alert that has not been repeated for this long.
LIFETIME = 900.0


def described(alert: Alert, severity: str, dashboard: str | None, kept_labels: bytes | None) -> Alert:
    """Add what a receiver needs besides the published message. A webhook is sent this."""
    is_summary = "count" in alert
    incident = {key: alert[key] for key in ("series", "kind", "since") if alert[key] is not None}
    place = "" if is_summary else f"#{urlencode(incident)}"
    labels = {} if is_summary else labels_of(alert["series"], kept_labels).labels
    return alert | {"severity": severity, "labels": labels, "url": dashboard and dashboard + place}


def for_alertmanager(alert: Alert) -> dict[str, Any]:
    """A series' label with the name of one of ours gets `exported_` before it, as Prometheus would do."""
    now, name = time.time(), f"Streamfc{alert['kind'].title()}{'Flood' * ('count' in alert)}"
    own = {"alertname": name, "kind": alert["kind"], "series": alert["series"], "severity": alert["severity"]}
    labels = {f"exported_{key}" if key in own else key: value for key, value in alert["labels"].items()}
    examples = f", such as {', '.join(alert['examples'])}" if "examples" in alert else ""
    summary = (
        f"{alert['summary']}{examples}" if "count" in alert else f"{alert['series']}: {alert['summary']}"
    )
    return {
        "labels": labels | own,
        "annotations": {"summary": summary}
        | ({"score": f"{alert['score']:.3g}"} if "score" in alert else {}),
        "startsAt": iso_time(min(alert["since"] or now, now)),
        "endsAt": iso_time(now + LIFETIME * (alert["state"] == "firing")),
    } | ({"generatorURL": alert["url"]} if alert["url"] else {})


def for_chat(alert: Alert) -> dict[str, Any]:
    state = (
        f"{alert['kind']} ({alert['severity']})"
        if alert["state"] == "firing"
        else f"{alert['kind']} resolved"
    )
    text = f"{state}: {alert['summary']}"
    if "count" not in alert:
        text = f"{_as_code(alert['series'])} {text}"
    if alert["state"] == "firing" and "score" in alert:
        text += f" (score {alert['score']:,.1f})"
    if "examples" in alert:
        text += f", such as {', '.join(map(_as_code, alert['examples']))}"
    return {"text": f"{text}\n{alert['url']}" if alert["url"] else text}


def _as_code(name: str) -> str:
    """Within backticks a chat makes no link, mention or emphasis of a name, once these are taken out."""
    escapes = {"&": "&amp;", "<": "&lt;", ">": "&gt;", "`": "'"}
    return "`" + re.sub("[&<>`]", lambda found: escapes[found[0]], name) + "`"
