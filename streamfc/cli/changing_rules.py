"""Changing a running daemon's rules: what a file would do, and the reload itself."""

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from streamfc._times import TRIAL_PATIENCE
from streamfc.cli.flags import ClientFlags

if TYPE_CHECKING:
    from streamfc.config import Config

NAMED = 3


def reload(daemon: ClientFlags) -> None:
    """Have a running daemon read its configuration again, as SIGHUP does, and say how that went."""
    with daemon.connect() as client:
        reply = client.request("reload")
    print(
        "the configuration was reloaded" + (f" by {reply['workers']} workers" if "workers" in reply else "")
    )
    if reply["need_a_restart"]:
        print(f"changes to these sections need a restart: {', '.join(reply['need_a_restart'])}")


def shadowed_counters(config: "Config") -> Iterator[str]:
    """Yield a warning for each rule that may take `counter` away from a later one's series."""
    from streamfc._globs import may_overlap

    counters = [(place, rule) for place, rule in enumerate(config.series) if rule.counter]
    for place, rule in enumerate(config.series):
        if not rule.continues and "counter" not in rule.model_fields_set | config.defaults.model_fields_set:
            for later in [x for k, x in counters if k > place and may_overlap(rule.match, x.match)][:1]:
                yield (
                    f"note: a series that matches both {rule.match!r} and {later.match!r} is no counter,"
                    " since the first rule wins; give that one continue = true, or state its counter"
                )


def trial(daemon: ClientFlags, config: "Config", span: str) -> Iterator[str]:
    """Yield the lines of a report on what these rules would do."""
    from dataclasses import replace

    with replace(daemon, timeout=max(daemon.timeout, TRIAL_PATIENCE)).connect() as client:
        found = client.request("try", rules=[rule.to_dict() for rule in config.rules], span=span)
    changed, losing = found["changed"], found["losing"]
    yield f"{changed:,} of {found['series']:,} series would change, and {losing:,} would lose history"
    for change in found["changes"]:
        keys = ", ".join(
            f"{key} {json.dumps(old)} → {json.dumps(new)}" for key, (old, new) in change["keys"].items()
        )
        yield f"  {change['count']:,} under {change['match']!r}: {keys}"
        yield f"    such as {', '.join(change['examples'][:NAMED])}"
        if change["loses"]:
            yield f"    EACH WOULD LOSE {change['loses']}"
    if found["sample"]:
        yield from _alerts(found, span)


def _alerts(found: dict[str, Any], span: str) -> Iterator[str]:
    from streamfc._schema import seconds
    from streamfc._times import iso_time
    from streamfc._words import in_words

    least = min(each["seconds"] or seconds(span) for each in found["sample"])
    held = f" (some hold only {in_words(least)})" * (least < 0.99 * seconds(span))
    yield (
        f"over the last {span} of {len(found['sample'])} of them{held}, "
        f"alerts that would have been added: {found['added_count']:,}; spared: {found['spared_count']:,}"
    )
    for what in ("added", "spared"):
        for alert in found[what]:
            time = f"{iso_time(alert['time'])} " if alert["time"] is not None else ""
            yield f"  {what}: {time}{alert['series']} {alert['kind']}: {alert['summary']}"
