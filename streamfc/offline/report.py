"""The reports of `fit` and `backtest`, as plain text."""

import json
import math
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from glob import escape
from typing import Any

import numpy as np
from scipy.special import ndtr

from streamfc.arima.diagnostics import check
from streamfc.arima.estimation import Fit
from streamfc.arima.eventual import eventual_forecast
from streamfc.arima.filtering import run_filter
from streamfc.arima.identify import KPSS_CRITICAL, kpss, seasonal_strength
from streamfc.arima.transfer_estimation import cross_correlations
from streamfc.engine import Inputs, Joint
from streamfc.offline.results import Findings, Scores
from streamfc.rules import Rule
from streamfc.wire.tabular import columns, forecast_rows

SHOWN_CANDIDATES = 40
SHOWN_TERMS = 6


def analysis_report(analysis: Findings, rule: Rule) -> str:
    plan, fit = analysis.plan, analysis.estimate
    main, missing = plan.experts[plan.main], int(np.isnan(analysis.values).sum())
    steps = f"{len(analysis.values):,} steps" + (f", {missing:,} of them missing" if missing else "")
    joint = main.link if isinstance(main.link, Joint) else None
    sigma = math.sqrt(joint.var.covariance[joint.member, joint.member]) if joint else main.sigma
    sections = {
        f"{analysis.series}: {main.label}": [main.equation(plan.transform), f"σ = {sigma:.5g}; {steps}"]
    }
    if joint:
        sections["The group (least squares; stable)"] = list(_group(joint))
    elif analysis.inputs:
        sections["Inputs"] = [line for each in analysis.inputs for line in _input(each)]
        if plan.inputs and (errors := main.diagnostics.get("input_standard_errors")):
            sections["Transfer functions"] = list(_transfers(analysis, plan.inputs, errors))
    if fit:
        sections["Identification"] = list(_identification(analysis, fit))
        if rule.is_damped and not joint:
            sections["Identification"].append(
                "any spikes and shifts were taken out; --outliers keep leaves them"
            )
        sections["Coefficients (exact maximum likelihood)"] = _coefficients(fit)
        sections["Diagnostics"] = list(_diagnostics(fit))
        sections["Candidates tried"] = _candidates(analysis.candidates, fit)
        sections["Eventual forecast function of the ARIMA part"] = list(_eventual(fit))
    if rule.model == "auto" and not rule.group:
        others = [f"{m.label}, σ = {m.sigma:.5g}" for m in plan.experts if m is not main]
        sections["Blended, by recent errors at each lead, with"] = [*others, "adaptive exponential smoothing"]
    sections["Forecasts"] = columns(
        {k: row[k] for k in list(row)[1:]} for row in forecast_rows(analysis.forecast)
    )
    if not (plan.inputs and plan.inputs.regression):  # A given model cannot state one.
        sections["A rule for this model alone"] = list(_rule(analysis))
    return "\n\n".join(
        f"{title}\n" + textwrap.indent("\n".join(lines), "  ") for title, lines in sections.items()
    )


def _identification(analysis: Findings, fit: Fit) -> Iterator[str]:
    season, order = analysis.plan.experts[analysis.plan.main].season, fit.order
    z = fit.values[np.flatnonzero(~np.isnan(fit.values))[0] :]
    yield f"transform: {analysis.plan.transform.name}"
    if season:
        yield f"profile of period {season.period}: up to {season.cycles} cycles, with share {season.share:g}"
    if order.period > 1:
        strength = seasonal_strength(z, order.period)
        yield f"seasonal strength at period {order.period}: {strength:.2f}; D = {order.D}"
    for _ in range(order.D):
        z = z[order.period :] - z[: -order.period]
    for d in range(order.d + 1):
        statistic = kpss(np.diff(z, d)) if not np.isnan(np.diff(z, d)).all() else math.nan
        verdict = "not stationary" if statistic > KPSS_CRITICAL else "stationary"
        yield f"KPSS with d = {d}: {statistic:.3f} against {KPSS_CRITICAL} at 5%, {verdict}"


def _group(joint: Joint) -> Iterator[str]:
    yield from (joint.var.equation(joint.names, member) for member in range(len(joint.names)))
    sizes = np.sqrt(np.maximum(np.diag(joint.var.covariance), 1e-300))
    correlations = (joint.var.covariance / np.outer(sizes, sizes)).tolist()
    yield "correlations of the shocks:"
    yield from columns(
        {"": n, **dict(zip(joint.names, row, strict=True))}
        for n, row in zip(joint.names, correlations, strict=True)
    )


def _input(own: dict[str, Any]) -> Iterator[str]:
    if "scales" in own:
        yield f"{own['series']}: scales the forecast, by {min(own['scales']):.4g} to {max(own['scales']):.4g}"
    elif not own["used"]:
        yield f"{own['series']}: left out, since it does not help"
    else:
        removed = own.get("errors_removed")
        gain = f", takes away {removed:.0%} of the squared errors" if removed else ""
        adds = f"adds {min(own['adds']):.4g} to {max(own['adds']):.4g} to the forecast"
        yield f"{own['series']}: delay {own['delay']}{gain}, {adds}"
        response = zip(own["response"]["input"], own["response"]["adds"], strict=True)
        yield from ("  " + line for line in columns({"held at": x, "it adds": y} for x, y in response))


def _transfers(analysis: Findings, link: Inputs, errors: list[list[float]]) -> Iterator[str]:
    for name, transfer, sizes in zip(link.names, link.transfers, errors, strict=True):
        ccf = cross_correlations(analysis.values, analysis.others[name], transfer.delay + 6)
        yield f"{name}: delay {transfer.delay}, gain {transfer.gain:.4g}"
        yield f"prewhitened cross-correlations from lag 0: {' '.join(f'{r:.2f}' for r in ccf)}"
        titles = [f"omega{k}" for k in range(len(transfer.omega))] + [
            f"delta{k + 1}" for k in range(len(transfer.delta))
        ]
        table = zip(titles, transfer.omega + transfer.delta, sizes, strict=True)
        yield from columns({"": title, "estimate": value, "std. error": size} for title, value, size in table)


def _coefficients(fit: Fit) -> list[str]:
    with np.errstate(all="ignore"):
        scores = fit.coefficients / fit.standard_errors
    table = zip(
        fit.order.names, fit.coefficients, fit.standard_errors, scores, 2 * ndtr(-abs(scores)), strict=True
    )
    rows = [
        {"": n, "estimate": c, "std. error": e, "z": f"{z:.2f}", "p": f"{p:.3f}"} for n, c, e, z, p in table
    ]
    return [
        *columns(rows),
        f"log-likelihood {fit.log_likelihood:.2f}, AICc {fit.aicc:.2f}, BIC {fit.bic:.2f}",
    ]


def _diagnostics(fit: Fit) -> Iterator[str]:
    checked = check(fit)
    for name, test in (("Ljung-Box", checked.ljung_box), ("Box-Pierce", checked.box_pierce)):
        statistic, lags, freedom, p_value = test
        yield f"{name} Q({lags}) = {statistic:.2f} on {freedom} d.f., p = {p_value:.3f}"
    yield from (f"! {warning}" for warning in checked.warnings)
    if not checked.warnings:
        yield "the residuals look white, and the last coefficients and the roots are in order"


def _candidates(candidates: Sequence[Fit], chosen: Fit) -> list[str]:
    marks = ["chosen" if fit.order == chosen.order else "" for fit in candidates]
    return columns(
        {"model": str(fit.order), "AICc": f"{fit.aicc:.2f}", "": mark}
        for fit, mark in zip(candidates[:SHOWN_CANDIDATES], marks, strict=False)
    )


def _eventual(fit: Fit) -> Iterable[str]:
    function = eventual_forecast(fit.model, run_filter(fit.model, fit.values, fit.model.state_size).forecast)
    yield function.shape + (f", from lead {function.first_lead}" if function.first_lead > 1 else "")
    shown = type(function)(function.terms[:SHOWN_TERMS], function.first_lead)
    more = len(function.terms) - SHOWN_TERMS
    yield from textwrap.wrap(f"Ẑ(l) = {shown}" + (f" + {more} more terms" if more > 0 else ""), 96)


def _rule(analysis: Findings) -> Iterator[str]:
    plan = analysis.plan
    season, link = plan.experts[plan.main].season, plan.experts[plan.main].link
    if isinstance(link, Joint):
        yield from ("[[group]]", f"series = {_toml(list(link.names))}", f"lags = {len(link.var.ar)}")
        return
    yield "[[series]]"
    yield f"match = {_toml(escape(analysis.series))}"
    yield f"model = {_toml(analysis.model.to_dict())}"
    if plan.transform.power != 1:
        yield f"transform = {_toml(plan.transform.power or 'log')}"
    if link:
        yield f"inputs = {_toml(link.to_dict()['inputs'])}"
    if season:
        yield f"seasons = [{season.period}]"


def _toml(value: object) -> str:
    if isinstance(value, dict):
        kept = (f"{key} = {_toml(item)}" for key, item in value.items() if item or key == "variance")
        return "{ " + ", ".join(kept) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return repr(float(f"{value:.8g}")) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def backtest_report(result: Scores) -> str:
    if not result.scores:
        return f"{result.series}: too short to score"
    titles = {"lead": "lead", "mae": "MAE", "naive_mae": "naive", "seasonal_naive_mae": "seasonal"}
    titles |= {"rmse": "RMSE", "naive_rmse": "naive ", "seasonal_naive_rmse": "seasonal "}
    rows = []
    for score in result.scores:
        row: dict[str, object] = {title: score[key] for key, title in titles.items() if key in score}
        for level in result.levels:
            row[f"covered of {level}%"] = f"{score[f'coverage_{level}']:.1%}"
            row[f"interval score {level}"] = score[f"interval_score_{level}"]
        rows.append(row)
    seasonal = f"; seasonal naive repeats the last {result.period} steps" if result.period else ""
    return "\n".join([f"{result.series}: {result.scores[0]['count']:,} origins{seasonal}", *columns(rows)])
