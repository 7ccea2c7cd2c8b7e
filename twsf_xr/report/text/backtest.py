"""The summary of a backtest: whether the forecasts beat the baselines, and its scores by lead."""

import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr.report import wording
from twsf_xr.report.frame import tidy
from twsf_xr.report.periods import period_of
from twsf_xr.report.results import further_dims
from twsf_xr.report.scores import OURS, forecaster_name, rescored
from twsf_xr.report.text import cautions
from twsf_xr.report.text.document import Column, Summary
from twsf_xr.report.text.tables import evenly, label_columns, table
from twsf_xr.report.wording import counted, number, numbers, percents

FEW_CASES = 3
_ROLES = {
    "donor": "an adopter's outcomes were hidden, and forecast from the other adopters",
    "adopter": "an adopter was forecast from the eve of its launch",
}
_MEANINGS = {
    "last_value": "the unit's last outcome, carried forward",
    "untreated": "what was expected without the policy",
    "own_mean": "the unit's recent mean",
    "twin_mean": "the recent mean of its twin, a mix of adopters that resembles it",
}
_RIVALS = ("last_value", "untreated")
_MOST_LAYERS = 3
# Coverage must fall this far below the level, and by more than bad luck, to be worth a warning.
_SHORTFALL = 0.1


def summarise_backtest(result: xr.Dataset) -> Summary:
    result = rescored(result)
    verdicts, doubts = backtest_verdicts(result)
    scores, forecasters = _scores(result), result["forecaster"].to_numpy().tolist()
    layers = further_dims(result["coverage"], "lead")
    cases, noun = tidy(result, ["status", "flags"]), "forecast" if layers else "case"
    if 0 < (fewest := scores["n_cases"].where(scores["n_cases"] > 0).min()) < FEW_CASES:
        doubts.append(
            f"Some {period_of(result)}s rest on only {counted(fewest, 'case')}, so their scores "
            "are mostly luck. Go by those with more, or shorten `horizon`."
        )
    doubts += cautions.failures(cases, "unit", noun, advice="The scores leave these out.")
    doubts += cautions.flags(cases, "unit", noun, result)

    rows = scores.iloc[evenly(len(scores))]
    precision = rows[forecasters].min(axis=1) / 3
    columns = label_columns(rows, [*layers, "lead"], result)
    columns = [c._replace(heading=period_of(result)) if c.heading == "lead" else c for c in columns]
    columns.append(Column("cases", numbers(rows["n_cases"], 10)))
    for name in forecasters:
        heading = forecaster_name(name).removesuffix(" forecast")
        columns.append(Column(heading, numbers(rows[name], precision)))
    columns.append(Column("bias", numbers(rows["bias"], precision)))
    columns.append(Column("inside", percents(rows["coverage"])))
    columns.append(Column("width", numbers(rows["width"], precision)))
    caption = "How far the forecast and each simple rule missed on average; then the forecast's "
    caption += "bias, the share of outcomes inside its interval, and that interval's width"
    title = f"Backtest of {wording.quantity_of(result)}, "
    title += f"up to {wording.periods(result.attrs['horizon'], result)} ahead"
    listing = table(caption, columns, len(scores), "['mae', 'bias', 'coverage', 'width']")
    return Summary(
        title,
        verdicts,
        doubts,
        [listing],
        method=[backtest_design(result)],
        opening=len(verdicts),
    )


def _scores(result: xr.Dataset) -> pd.DataFrame:
    """A row for each lead, with each forecaster's mean absolute error under its label."""
    scores = tidy(result, ["n_cases", "coverage", "width"])
    for forecaster in result["forecaster"].to_numpy().tolist():
        scores[forecaster] = tidy(result.sel(forecaster=forecaster), ["n_cases", "mae"])["mae"]
    return scores.assign(bias=tidy(result.sel(forecaster=OURS), ["n_cases", "bias"])["bias"])


def backtest_verdicts(result: xr.Dataset) -> tuple[list[str], list[str]]:
    """A paragraph for each layer of a ``rescored`` backtest, and the cautions that follow."""
    scores, layers = _scores(result), further_dims(result["coverage"], "lead")
    verdicts, doubts = [], []
    parts = scores.groupby(layers, sort=False) if layers else [((), scores)]
    merged = len(parts) > _MOST_LAYERS
    for labels, part in [((), scores)] if merged else parts:
        where = ", ".join(f"{dim} {label}" for dim, label in zip(layers, labels, strict=False))
        where = f"over every {wording.named(layers)}" if merged else where
        verdict, found = _verdict(part[part["n_cases"] > 0], result)
        verdicts.append(wording.about(where, verdict))
        doubts += [wording.about(where, doubt) for doubt in found]
    return verdicts, doubts


def backtest_design(result: xr.Dataset) -> str:
    roles = pd.Series(np.ravel(result["role"])).value_counts()
    text = f"The backtest sets {counted(result.sizes['case'], 'past forecast')}, made after "
    text += f"{wording.origins_of(result)}, against what then happened."
    text += "".join(f" In {count:,}, {_ROLES[str(role)]}." for role, count in roles.items())
    held = [name for name in _MEANINGS if name in result["forecaster"]]
    return text + "".join(f" The {forecaster_name(name)} is {_MEANINGS[name]}." for name in held)


def track_record(result: xr.Dataset) -> str:
    """A ``rescored`` backtest as a clause, on the best of its rivals."""
    scores = _scores(result)
    scores = scores[scores["n_cases"] > 0]
    if scores.empty:
        return "the backtest had nothing to score"
    mean = _means(scores, result)
    held = f"their intervals held {mean['coverage']:.0%} of the outcomes"
    rival = min(_rivals(result), key=mean.__getitem__, default=OURS)
    if not mean[OURS] < mean[rival]:
        return f"in a backtest such forecasts did no better than a simple rule, and {held}"
    gain = f"{min(1 - mean[OURS] / mean[rival], 0.99):.0%} less than the {forecaster_name(rival)}"
    if other := _better_baseline(mean, result):
        gain += f" but more than {_MEANINGS.get(other, forecaster_name(other)).partition(',')[0]}"
    return f"in a backtest such forecasts erred {gain}, and {held}"


def _better_baseline(mean: dict[str, float], result: xr.Dataset) -> str:
    """One that beat the forecast though it is no rival. The chart shows it, so the words must."""
    others = [n for n in result["forecaster"].to_numpy().tolist() if n not in _rivals(result)]
    best = min(others, key=mean.__getitem__)
    return "" if best == OURS else best


def _rivals(result: xr.Dataset) -> list[str]:
    _, *baselines = result["forecaster"].to_numpy().tolist()
    return [name for name in _RIVALS if name in baselines] or baselines


def _means(scores: pd.DataFrame, result: xr.Dataset) -> dict[str, float]:
    names = (*result["forecaster"].to_numpy().tolist(), "coverage")
    return {name: float(np.average(scores[name], weights=scores["n_cases"])) for name in names}


def _verdict(scores: pd.DataFrame, result: xr.Dataset) -> tuple[str, list[str]]:
    if scores.empty:
        return "No case has both a forecast and an outcome to score it against.", []
    mean, rivals = _means(scores, result), _rivals(result)
    beaten = [f"the {forecaster_name(name)}" for name in rivals if mean[OURS] < mean[name]]
    unbeaten = [f"the {forecaster_name(name)}" for name in rivals if mean[OURS] >= mean[name]]
    claims = [f"did not beat {' or '.join(unbeaten)}"] * bool(unbeaten)
    claims += [f"beat {' and '.join(beaten)}"] * bool(beaten)
    against = [f"{number(mean[name])} for the {forecaster_name(name)}" for name in rivals]
    text = f"The forecast {', though it '.join(claims) or 'has no baseline'}. "
    text += f"It missed by {number(mean[OURS])} on average"
    text += f", against {wording.joined(against)}. " if against else ". "
    if other := _better_baseline(mean, result):
        text += f"The {forecaster_name(other)} did better, at {number(mean[other])}. "
    text += f"The {wording.interval_of(result)} held {mean['coverage']:.0%} of the outcomes."

    doubts, level = [], result.attrs["level"]
    luck = 2 * np.sqrt(level * (1 - level) / scores["n_cases"].max())
    if unbeaten:
        doubts.append(
            f"In the backtest, the forecast did no better than {' or '.join(unbeaten)}. Do not "
            "rest a decision on it alone: try a shorter `horizon`, or wait for more adopters."
        )
    if result.attrs["interval"] != "prediction":
        doubts.append(
            "A confidence interval leaves out noise, so is not meant to hold outcomes. To judge "
            "coverage, use interval='prediction'."
        )
    elif mean["coverage"] < level - max(_SHORTFALL, luck):
        doubts.append(
            "In the backtest, the intervals were too narrow: they held fewer outcomes than they "
            "should. Allow a wider margin than they show."
        )
    return text, doubts
