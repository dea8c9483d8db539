"""An alert in the form that each kind of receiver takes."""

import re
import time
from collections.abc import Callable
from typing import Any
from urllib.parse import urlencode

from streamfc._times import iso_time
from streamfc.engine import Alert
from streamfc.labels import labels_of, legacy_keys

# Alertmanager ends an alert that has not been repeated for this long.
LIFETIME = 900.0


def described(alert: Alert, severity: str, dashboard: str | None, kept_labels: bytes | None) -> Alert:
    """Add what a receiver needs besides the published message. A webhook is sent this."""
    is_summary = "count" in alert
    incident = {key: alert[key] for key in ("series", "kind", "since") if alert[key] is not None}
    place = "" if is_summary else f"#{urlencode(incident)}"
    labels = {} if is_summary else labels_of(alert["series"], kept_labels).labels
    return alert | {"severity": severity, "labels": labels, "url": dashboard and dashboard + place}


def for_alertmanager(alert: Alert, legacy_names: bool = False) -> dict[str, Any]:
    """A series' label with the name of one of ours gets `exported_` before it, as Prometheus would do."""
    now, name = time.time(), f"Streamfc{alert['kind'].title()}{'Flood' * ('count' in alert)}"
    own = {"alertname": name, "kind": alert["kind"], "series": alert["series"], "severity": alert["severity"]}
    labels = legacy_keys(alert["labels"]) if legacy_names else alert["labels"]
    labels = {f"exported_{key}" if key in own else key: value for key, value in labels.items()}
    examples = f", such as {', '.join(alert['examples'])}" if "examples" in alert else ""
    summary = (
        f"{alert['summary']}{examples}" if "count" in alert else f"{alert['series']}: {alert['summary']}"
    )
    summary = _about_problem(alert, str) if "members" in alert else summary
    return {
        "labels": labels | own,
        "annotations": {"summary": summary}
        | ({"score": f"{alert['score']:.3g}"} if "score" in alert else {}),
        "startsAt": iso_time(min(alert["since"] or now, now)),
        "endsAt": iso_time(now + LIFETIME if alert["state"] == "firing" else alert.get("ended", now)),
    } | ({"generatorURL": alert["url"]} if alert["url"] else {})


def for_slack(alert: Alert) -> dict[str, Any]:
    text = _sentence(alert, _as_code)
    return {"text": f"{text}\n{alert['url']}" if alert["url"] else text}


def for_teams(alert: Alert) -> dict[str, Any]:
    """Return an Adaptive Card. A `TextRun` is plain text, where a `TextBlock` would be read as Markdown."""
    run = {"type": "TextRun", "text": _sentence(alert, str)}
    card = {"type": "AdaptiveCard", "version": "1.2", "body": [{"type": "RichTextBlock", "inlines": [run]}]}
    if alert["url"]:
        card["actions"] = [{"type": "Action.OpenUrl", "title": "Open the dashboard", "url": alert["url"]}]
    attachment = {
        "contentType": "application/vnd.microsoft.card.adaptive",
        "contentUrl": None,
        "content": card,
    }
    return {"type": "message", "attachments": [attachment]}


def _sentence(alert: Alert, name: Callable[[str], str]) -> str:
    state = f"({alert['severity']})" if alert["state"] == "firing" else "resolved"
    if "members" in alert:
        return f"Problem {alert['id']} {state}: {_about_problem(alert, name)}"
    text = f"{alert['kind']} {state}: {alert['summary']}"
    if "count" not in alert:
        text = f"{name(alert['series'])} {text}"
    if alert["state"] == "firing" and "score" in alert:
        text += f" (score {alert['score']:,.1f})"
    if "examples" in alert:
        text += f", such as {', '.join(map(name, alert['examples']))}"
    return text


def _about_problem(problem: Alert, name: Callable[[str], str]) -> str:
    first = ", ".join(map(name, problem["first"]))
    if len(problem["members"]) == 1:
        return f"{first} {problem['summary']}"
    return f"{name(problem['group'])} has {problem['summary']}. First: {first}"


def _as_code(name: str) -> str:
    """Within backticks a chat makes no link, mention or emphasis of a name, once these are taken out."""
    escapes = {"&": "&amp;", "<": "&lt;", ">": "&gt;", "`": "'"}
    return "`" + re.sub("[&<>`]", lambda found: escapes[found[0]], name) + "`"
