"""Reading history through Prometheus' range-query API.

A range query gives, for each of its steps, the last sample before it, under the time of the step. For a plain
selector the samples' own times are asked for too. What is read is then what remote write would have sent,
and a counter's rates are exact.
"""

import math
import re
import time
from collections.abc import Iterator
from typing import Any, NamedTuple
from urllib.parse import urlencode

import numpy as np
import orjson
import yaml

from streamfc._types import Floats
from streamfc.config import Endpoint
from streamfc.endpoints import Caller, RequestError
from streamfc.errors import PassingError, UserError
from streamfc.labels import METRIC

Labels = tuple[tuple[str, str], ...]
# The API refuses more than 11,000 points a series. A page aims at no more than this many in all,
MOST_POINTS, POINTS_A_PAGE = 10_000, 1_000_000
# and starts with this many a series, until their count is known. One of more bytes than this is halved.
FIRST_POINTS, MOST_BYTES = 100, 256 << 20
RETRY_DELAYS, LONGEST_WAIT = (1, 3, 9), 60.0
# The scrape interval is sought in this many points, at each of these spacings in turn.
PROBED_POINTS, PROBED_STEPS = 64, (0.2, 3.0, 45.0)
# It is also sought this long ago, since the last minutes may be those of a restart.
PROBED_AGES = (0.0, 3600.0)
# Prometheus looks five minutes back for a sample, so a longer step would miss some.
DEFAULT_STEP, LONGEST_STEP = 60.0, 240.0
# No server looks further back than this, so a time that is older is not a sample's.
OLDEST_SAMPLE = 86400.0
_SELECTOR = re.compile(
    r"""\s*([a-zA-Z_:][\w:]*)?\s*(?:\{((?:[^"'`{}]|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]*`)*)\})?\s*"""
)
_FORM = {"Content-Type": "application/x-www-form-urlencoded"}


class Samples(NamedTuple):
    times: Floats
    values: Floats


class RangePage(NamedTuple):
    series: dict[Labels, Samples]
    done: float  # the share of the range that has now been read


class TooHeavyError(UserError):
    """A smaller query might be answered."""


class RefusedError(UserError):
    """The server will not answer this request."""


class PartialAnswerError(PassingError):
    """Some of the server's storage did not answer."""


class Prometheus:
    def __init__(self, endpoint: Endpoint, timeout: float, allow_partial: bool = False) -> None:
        self._caller, self._allow_partial = Caller(endpoint, timeout), allow_partial
        self.partial_answers = 0
        self._root = re.sub(r"(/api/v1(/\w+)?)?/?$", "", self._caller.url, count=1)

    def external_labels(self) -> dict[str, str]:
        """Return those that remote write adds, and queries lack. Other servers have them in both."""
        try:
            settings = yaml.safe_load(self._ask("status/config", None, patient=False)["yaml"])
            return {str(key): str(value) for key, value in settings["global"]["external_labels"].items()}
        except (UserError, yaml.YAMLError, LookupError, TypeError, AttributeError):
            return {}

    def scrape_interval(self, query: str, end: float) -> float | None:
        """Return the shortest among the series of a plain selector, if the server will tell."""
        found = (self._interval_before(query, end - age) for age in PROBED_AGES)
        return min(filter(None, found), default=None)

    def _interval_before(self, query: str, end: float) -> float | None:
        for step in PROBED_STEPS if _SELECTOR.fullmatch(query) else ():
            span = end - (PROBED_POINTS - 1) * step, end, step
            series = self._range(query, *span)
            if (stamps := self._stamps(query, series, span)) is None:
                return None
            gaps = (np.diff(np.unique(samples.values)) for samples in stamps.values())
            if usual := [float(np.median(each)) for each in gaps if len(each) > 1]:
                return min(max(float(f"{min(usual):.2g}"), 0.1), LONGEST_STEP)
        return None

    def read(self, query: str, start: float, end: float, step: float) -> Iterator[RangePage]:
        """Yield the range newest first, in pages that the server can answer."""
        count, done, points, most = math.floor((end - start) / step) + 1, 0, FIRST_POINTS, MOST_POINTS
        has_stamps, widest = bool(_SELECTOR.fullmatch(query)), 1
        while done < count:
            points = min(points, count - done)
            span = end - (done + points - 1) * step, end - done * step, step
            try:
                series = self._range(query, *span)
                stamps = self._stamps(query, series, span) if has_stamps else None
            except TooHeavyError:
                if points == 1:
                    raise
                points = most = points // 2
                continue
            has_stamps, done, widest = stamps is not None, done + points, max(widest, len(series))
            yield RangePage(
                {key: _at_own_times(series[key], (stamps or {}).get(key)) for key in series}, done / count
            )
            points = max(min(POINTS_A_PAGE // widest, most), 1)

    def _stamps(
        self, query: str, series: dict[Labels, Samples], span: tuple[float, float, float]
    ) -> dict[Labels, Samples] | None:
        """Return the samples' own times as values, or None if the server does not give them.

        `timestamp` drops the metric's name, and so is asked of one metric at a time.
        """
        parts, found = _SELECTOR.fullmatch(query), {}
        assert parts
        for metric in sorted({dict(labels).get(METRIC, "") for labels in series}):
            selector = query if parts[1] else f"{{{METRIC}={orjson.dumps(metric).decode()},{parts[2]}}}"
            try:
                answer = self._range(f"timestamp({selector})", *span)
            except RefusedError:
                return None
            for labels, stamps in answer.items():
                ages = stamps.times - stamps.values
                if not np.all((ages > -1e-3) & (ages < OLDEST_SAMPLE)):
                    return None
                found[tuple(sorted((dict(labels) | {METRIC: metric}).items()))] = stamps
        return found

    def _range(self, query: str, start: float, end: float, step: float) -> dict[Labels, Samples]:
        fields = {"query": query, "start": f"{start:.3f}", "end": f"{end:.3f}", "step": f"{step:g}"}
        data = self._ask("query_range", fields)
        try:
            return {
                tuple(sorted(each["metric"].items())): Samples(
                    *np.array(each["values"], object).astype(float).T
                )
                for each in data["result"]
                if each.get("values")  # A native histogram has none.
            }
        except (LookupError, TypeError, ValueError, AttributeError):
            raise RefusedError(f"{self._root} did not answer a range query with a matrix") from None

    def _ask(self, route: str, fields: dict[str, str] | None, patient: bool = True) -> Any:
        """A query goes in the address, unless it is too long for that."""
        url, form = f"{self._root}/api/v1/{route}", urlencode(fields or {})
        url, body = (url, form.encode()) if len(form) > 2000 else (f"{url}?{form}".rstrip("?"), None)
        for delay in (*RETRY_DELAYS * patient, None):
            try:
                return self._data(self._caller.request(url, body, _FORM if body else {}, MOST_BYTES + 1))
            except RequestError as error:
                if delay is None or not error.may_pass or not error.status or _is_too_heavy(error):
                    raise self._explain(error) from None
                time.sleep(max(delay, min(error.retry_after, LONGEST_WAIT)))
            except PartialAnswerError:
                if delay is None:
                    raise
                time.sleep(delay)

    def _data(self, answer: bytes) -> Any:
        if len(answer) > MOST_BYTES:
            raise TooHeavyError(f"one step of the query is over {MOST_BYTES >> 20} MiB: ask for fewer series")
        try:
            document = orjson.loads(answer)
            data, causes = document["data"], _causes_of_loss(document)
        except (ValueError, LookupError, TypeError):
            raise RefusedError(f"{self._root} does not answer as Prometheus' API does") from None
        if causes and not self._allow_partial:
            advice = "try again later, or take what there is with --allow-partial"
            raise PartialAnswerError(
                f"{self._root} gave only part of the answer ({causes[0][:300]!r}): {advice}"
            )
        self.partial_answers += bool(causes)
        return data

    def _explain(self, error: RequestError) -> UserError:
        said = f": {error.said!r}" if error.said else ""
        if _is_too_heavy(error):
            return TooHeavyError(f"{self._root} could not answer even one step of the query ({error}){said}")
        if not error.status:
            return UserError(f"cannot reach {self._root}: {error}")
        if error.status in (401, 403):
            advice = "give --token-file, or --username and --password-file"
            advice = "give --header 'X-Scope-OrgID: TENANT'" if "org id" in error.said.lower() else advice
            return UserError(f"{self._root} refused access ({error}{said}): {advice}")
        kind = UserError if error.may_pass else RefusedError
        return kind(f"{self._root} refused the query ({error}){said}")


def _causes_of_loss(answer: dict[str, Any]) -> list[str]:
    """Thanos warns of each store that did not answer, and VictoriaMetrics sets `isPartial`.

    Prometheus' own remarks on a query are warnings too, but lose nothing.
    """
    causes = [str(text) for text in answer.get("warnings") or () if not str(text).startswith("PromQL ")]
    return causes or ["isPartial"] * bool(answer.get("isPartial"))


def _is_too_heavy(error: RequestError) -> bool:
    """Servers say so in words, under several statuses."""
    signs = rb"too many samples|maximum resolution|exceed|timed out|timeout"
    return str(error) == "TimeoutError" or error.status in (413, 504) or bool(re.search(signs, error.body))


def _at_own_times(samples: Samples, stamps: Samples | None) -> Samples:
    """A sample that two steps show is then there twice."""
    if stamps is None:
        return samples
    _, ours, theirs = np.intersect1d(samples.times, stamps.times, assume_unique=True, return_indices=True)
    return Samples(stamps.values[theirs], samples.values[ours])
