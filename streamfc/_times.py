"""Unix times as text."""

from datetime import UTC, datetime, timedelta


def iso_time(time: float) -> str:
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=time)
    return moment.isoformat().replace("+00:00", "Z")
