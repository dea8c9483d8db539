"""Sums of errors as the figures that users read, for one series or to rank a fleet."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamfc._compiled import in_python
from streamfc._types import Floats, Ints
from streamfc.engine.scorecard import scoring
from streamfc.engine.scorecard.state import (
    ABSOLUTE,
    COUNT,
    COVERED,
    ERROR,
    LEADS,
    NAIVE,
    NAIVE_COUNT,
    PAIRED,
    SEASONAL,
    SEASONAL_COUNT,
    SUMS,
    leads_scored,
)
from streamfc.engine.series.rows import SeriesTable
from streamfc.rules import Rule

# A lead counts towards a series' skill once so many of its forecasts have been scored.
LEAST_COUNT = 10
Accuracy = dict[str, Any]


def sums_of(errors: Floats, is_covered: Floats, naive: Floats, seasonal: Floats) -> Floats:
    """Return one lead's, from its errors. Any of the other columns may have NaN."""
    judged = is_covered[~np.isnan(is_covered)]
    covered = len(errors) * judged.mean() if len(judged) else np.nan
    sums, has_season = np.zeros(SUMS), ~np.isnan(seasonal)
    sums[[COUNT, ERROR, ABSOLUTE, COVERED]] = (
        len(errors),
        errors.sum(),
        np.abs(errors).sum(),
        covered,
    )
    sums[[NAIVE_COUNT, NAIVE]] = np.count_nonzero(~np.isnan(naive)), np.nansum(np.abs(naive))
    sums[[SEASONAL_COUNT, SEASONAL]] = has_season.sum(), np.nansum(np.abs(seasonal))
    sums[PAIRED] = np.abs(errors[has_season]).sum()
    return sums


def _skills(sums: Floats) -> tuple[Floats, Floats]:
    """Return by what share the errors are smaller than the last value's, and than seasonal naive's."""
    with np.errstate(all="ignore"):
        naive = sums[..., ABSOLUTE] / sums[..., COUNT] / (sums[..., NAIVE] / sums[..., NAIVE_COUNT])
        return 1 - naive, 1 - sums[..., PAIRED] / sums[..., SEASONAL]


def skill_of(sums: Floats) -> Floats:
    """Return the mean, over the leads, of the skill against the better baseline; or NaN.

    It counts as no worse than -1, which is twice the baseline's error, since that may be zero.
    """
    naive, seasonal = _skills(sums)
    skills = np.maximum(
        np.fmin(naive, np.where(sums[..., SEASONAL_COUNT] >= LEAST_COUNT, seasonal, np.nan)), -1
    )
    counts = (sums[..., COUNT] >= LEAST_COUNT) & ~np.isnan(skills)
    with np.errstate(all="ignore"):
        return np.asarray(np.sum(skills, axis=-1, where=counts) / counts.sum(axis=-1))


def accuracy_of(
    name: str, rule: Rule, step: float, season: int, leads: Sequence[int], sums: Floats
) -> Accuracy:
    def known(number: Any) -> float | None:
        return float(number) if np.isfinite(number) else None

    def figures(lead: int, own: Floats) -> dict[str, Any]:
        means = own[[ABSOLUTE, ERROR, NAIVE, SEASONAL, COVERED]]
        means /= own[[COUNT, COUNT, NAIVE_COUNT, SEASONAL_COUNT, COUNT]]
        means[-1] *= 1 if rule.levels else np.nan
        keys = "mae", "bias", "naive_mae", "seasonal_naive_mae", "coverage", "naive_skill", "seasonal_skill"
        found = dict(zip(keys, map(known, (*means, *_skills(own))), strict=True))
        return {"lead": lead, "count": int(own[COUNT]), **found}

    with np.errstate(all="ignore"):
        listed = [figures(lead, own) for lead, own in zip(leads, sums, strict=False)]
    ranked = np.isin(leads, leads_scored(rule.horizon))
    found = {
        "series": name,
        "step": known(step),
        "season": season or None,
        "level": max(rule.levels, default=None),
    }
    return found | {"skill": known(float(skill_of(sums[: len(leads)][ranked]))), "leads": listed}


def rank_of_accuracy(accuracy: Accuracy, worst_first: bool = False) -> tuple[bool, float, str]:
    skill = accuracy["skill"]
    return skill is None, (skill or 0.0) * (1 if worst_first else -1), accuracy["series"]


class Scorecards:
    def __init__(self, table: SeriesTable) -> None:
        self._table = table

    def season(self, name: str) -> int:
        """Return the steps that seasonal naive goes back, or 0."""
        index = self._table.index[name]
        return int(in_python(scoring.season_of)(self._table.settings_of(index), self._table.row(index)))

    def of(self, names: Sequence[str]) -> list[Accuracy]:
        found, table = list[Accuracy](), self._table
        for name, sums in zip(names, self.sums(names), strict=True):
            rule, step = table.rule_of(index := table.index[name]), table.row(index).clock.step
            leads = [] if rule.ahead else leads_scored(rule.horizon)
            found.append(
                accuracy_of(name, rule, step, self.season(name), leads, sums) | {"source": "scorecard"}
            )
        return found

    def ranked(self, names: Sequence[str], limit: int, worst_first: bool = False) -> list[Accuracy]:
        """Return those of the most skill, or of the least. Those that have none yet come last."""
        skills = skill_of(self.sums(names))
        chosen = np.argsort(skills if worst_first else -skills, kind="stable")[:limit].tolist()
        return self.of([names[k] for k in chosen])

    def gauges(self, names: Sequence[str]) -> Floats:
        """Return each scored lead's error, bias, coverage and skill, by series; NaN where there is none."""
        sums = self.sums(names)
        with np.errstate(all="ignore"):
            means = sums[..., [ABSOLUTE, ERROR, COVERED]] / sums[..., [COUNT]]
        means[[not self._table.rule_of(self._table.index[name]).levels for name in names], :, -1] = np.nan
        return np.concatenate([means, skill_of(sums[:, :, None])[..., None]], axis=-1)

    def sums(self, names: Sequence[str]) -> Floats:
        rows: Ints = np.fromiter(map(self._table.index.__getitem__, names), np.int64, len(names))
        scoring.read_sums(self._table.arrays, rows, out := np.zeros(len(rows) * LEADS * SUMS))
        return out.reshape(-1, LEADS, SUMS)
