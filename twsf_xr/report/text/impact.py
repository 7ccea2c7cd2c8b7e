"""The summary of an impact: what adopting did."""

import numpy as np
import xarray as xr
from scipy.special import bdtrc

from twsf_xr.intervals.features import OK
from twsf_xr.intervals.figures import SUSPECT
from twsf_xr.report import wording
from twsf_xr.report.frame import tidy
from twsf_xr.report.layers import first_layers
from twsf_xr.report.measured import Measured, impact_in_memory
from twsf_xr.report.percentages import doubt_about_logs, is_in_logs, share
from twsf_xr.report.periods import period_of
from twsf_xr.report.results import BOUNDS, estimand_of, leads_of
from twsf_xr.report.text import cautions, provenance
from twsf_xr.report.text.answer import amount, figures, interval_sentence
from twsf_xr.report.text.document import IN_A_REPORT, MOST_ROWS, Column, Summary, TextTable
from twsf_xr.report.text.ranked import ranked_table
from twsf_xr.report.text.tables import estimate_columns, evenly, table
from twsf_xr.report.wording import counted, numbers, percents

_LEADS_SHOWN, _CONTROLS_NAMED = 8, 5
_MUCH_OF_IT, _SLIGHT = 0.5, 0.1
_TWIN = (
    "Each adopter is compared with its twin: a mix of untreated units that shows what would have "
    "happened without the policy."
)


def summarise_impact(result: xr.Dataset, most: int = MOST_ROWS) -> Summary:
    result = impact_in_memory(result)
    (layers, notes), noun = first_layers(result), wording.target_noun(result)
    opening, more, doubts, tables, method, records = [], [], [], [], [_TWIN], []
    for name, layer in layers:
        found = Measured(layer)
        record, doubt = _before_the_launch(found)
        doubt = [*_suspects(found), *doubt, *_in_the_net(found), *_few_at_the_end(found)]
        opening.append(wording.about(name, _answer(found)))
        more += [wording.about(name, text) for text in _more(found) if text]
        doubts += [wording.about(name, text) for text in doubt]
        method += [wording.about(name, text) for text in _controls(found)]
        tables += [t._replace(caption=wording.about(name, t.caption)) for t in _tables(found, most)]
        records.append(record)
    rows, label = tidy(result, ["status", "flags"]), found.label
    if "suspect" in result:  # These have been named already.
        rows["flags"] = rows["flags"].str.removesuffix(SUSPECT).str.removesuffix(", ")
    doubts += cautions.failures(rows, label, noun) + cautions.flags(rows, label, noun, result)
    doubts += cautions.of_the_fit(result)
    return Summary(
        wording.headline(result),
        [*opening, *more, *doubt_about_logs(result), *notes],
        doubts,
        tables,
        method=[*method, *provenance.adjustments(result)],
        opening=len(opening),
        trust=cautions.trust(doubts, records[0] * (len(set(records)) == 1)) * bool(found.count),
    )


def span_of(found: Measured) -> str:
    """The time that its totals are for."""
    result, periods = found.result, found.rows["periods"]
    spell = result.attrs.get("spell", 1)
    launch = "the launch" if spell == 1 else f"the start of spell {spell}"
    if not found.added_up:
        return f"{wording.at_lead(leads_of(result)[-1], result)} from {launch} alone"
    if found.later_run:
        return f"over {period_of(result)}s {wording.extent(leads_of(result))} from {launch}"
    uneven = periods.where(periods > 0).min() < periods.max()
    span = wording.periods(periods.max(), result).replace("1 ", "first ", int(periods.max() == 1))
    return f"over {'up to' if uneven else 'the'} {span} from {launch}"


def _answer(found: Measured) -> str:
    result, logs, period = found.result, is_in_logs(found.result), period_of(found.result)
    if not found.rows["estimate"].count():
        return "No adopter has an estimate."
    one = found.mean if logs else found.total
    if one["estimate"].isnull():
        return "Groups may overlap, so this selection has no total. The table gives each group's."
    who, span = f"Across {counted(found.count, 'adopter')}", span_of(found)
    if found.rows["estimate"].count() == 1:
        alone = found.rows.dropna(found.label, subset=["estimate"]).squeeze(found.label)
        who = f"For {wording.name_of(alone)}"
    if logs and found.has("carryover"):
        span = f"in a typical {period} while it ran"
    elif found.added_up:
        span = f"{'on average' if logs else 'in total'} {span}"
    text = f"{who}, {wording.policy_of(result)} is estimated to have {_moved(one)} "
    text += f"{wording.outcome_of(result)} by {amount(one)} {span}. "
    if "interval_status" in result and (why := result["interval_status"].item()) != OK:
        return f"{text}It has no interval, since {why}."
    several = not found.everyone and found.rows.sizes[found.label] > 1
    way = "just these adopters as `targets`" if several else "estimand='cumulative'"
    way = "" if found.later_run else f"measure again with {way}"
    return text + interval_sentence(one, way)


def _moved(one: xr.Dataset) -> str:
    return "lowered" if one["estimate"] < 0 else "raised"


def _signed(one: xr.Dataset) -> str:
    """A figure with its interval, to stand within a sentence."""
    change = share(one).item()
    text = figures(one)[0] if np.isnan(change) or not is_in_logs(one) else f"{change:+z.1%}"
    if np.isnan(one["lower"]) or one["wide"]:
        return text
    ends = [share(one, end) for end in BOUNDS[1:]]
    in_percent = is_in_logs(one) and np.isfinite(change)
    return f"{text} ({' to '.join(percents(ends, '+z.1%') if in_percent else figures(one)[1:])})"


def _more(found: Measured) -> list[str]:
    result, period = found.result, period_of(found.result)
    if found.total["estimate"].isnull():
        return []
    each, first = f"per {'adopter and ' * (found.count > 1)}{period}", []
    if found.has("carryover"):
        first.append(
            f"While it ran, the effect was {_signed(found.mean)} {each}. After it ended, it was "
            f"{_signed(found.figure('carryover').assign_attrs(estimand='mean'))}, which "
            + ("is not in the figure above." if is_in_logs(result) else "the total includes.")
        )
    elif found.rows["cells"].sum() > 1 and not is_in_logs(result):
        first.append(f"The total comes to {_signed(found.mean)} {each}.")
    if found.has("p_value"):
        first.append(
            f"If the policy had done nothing{' while it ran' * found.has('carryover')}, a result "
            f"this far from zero would be seen {_how_often(result['p_value'].item())}."
        )
    if found.has("return_on_cost") and not is_in_logs(result):
        first.append(
            f"Each 1 of the {wording.number(result.attrs['cost'])} that it cost brought "
            f"{_signed(found.figure('return_on_cost'))} in {wording.outcome_of(result)}."
        )
    if share(found.total).isnull() and not is_in_logs(result) and not doubt_about_logs(result):
        first.append("No percentage is given, since the outcome could be zero or below.")
    if not found.added_up and result.sizes["lead"] > 1:
        first.append(f"The selection skips some {period}s, so they are not added up.")
    if not found.whole:
        first.append(
            "This is a selection, so the p-value and other figures of the whole are left out."
        )
    return [" ".join(first), _neighbours(found)]


def _how_often(chance: float) -> str:
    (share,) = wording.chances([chance])
    return f"{share.replace('<', 'under ').replace('>', 'over ')} of the time ({_p(chance)})"


def _p(chance: float) -> str:
    return "p < 0.001" if chance < 0.001 else f"p = {chance:.2g}"


def _neighbours(found: Measured) -> str:
    if not found.has("n_exposed"):
        return ""
    if not found.has("spillover"):
        return "No untreated neighbour could be measured, so no spill-over is given."
    result, net = found.result, found.figure("net_total")
    spillover = found.figure("spillover").assign_attrs(estimand="mean")
    text = f"In the {counted(result['n_exposed'], 'untreated neighbour')}, the spill-over was "
    text += f"{_signed(spillover)} per unit and {period_of(result)}."
    if is_in_logs(result) or not found.has("net_total"):
        return text
    doubt = ", which may be none" * bool(net["lower"] < 0 < net["upper"])
    return f"{text} With it, the net total is {_signed(net)}{doubt}."


def _in_the_net(found: Measured) -> list[str]:
    if not found.has("net_total_status") or (why := found.result["net_total_status"].item()) == OK:
        return []
    return [f"The net total {wording.printable(why)}. Mend the data for these if you can."]


def _suspects(found: Measured) -> list[str]:
    """The single values that lie far off their paths, by the one that weighs most."""
    result = found.result
    if "suspect" not in result or not (marked := result["suspect"].astype(bool)).any():
        return []
    periods = found.single_periods
    sizes = abs(periods["estimate"]).where(marked, -1).fillna(0)
    row, lead = np.unravel_index(np.argmax(sizes.to_numpy()), sizes.shape)
    worst = periods.isel({found.label: row, "lead": lead})
    text = f"{wording.name_of(worst, first=True)} has a value far off its path "
    text += f"{wording.at_lead(worst['lead'].item(), result)} from the launch"
    if np.isfinite(worst["estimate"]):
        seen, twin = (wording.number(worst[n].item()) for n in ("under_state", "under_reference"))
        text += f": {seen}, where its twin has {twin}"
    if more := int(marked.sum()) - 1:
        text += f". `suspect` marks {more:,} more"
    text += ". Such a value counts as it is. If it is a mistake, correct it or set it to NaN."
    slight = sizes.where(marked).sum() < _SLIGHT * abs(periods["estimate"].sum())
    return [cautions.Aside(text) if slight and worst["estimate"].notnull() else text]


def _before_the_launch(found: Measured) -> tuple[str, list[str]]:
    """A clause on whether the adopters followed their twins, and a caution if they did not."""
    result, alpha = found.result, 1 - found.result.attrs["level"]
    if not found.everyone:
        return "a selection is not tested for drift before the launch", []
    chance = result["placebo_p_value"].item() if "placebo_p_value" in result else _by_count(result)
    if np.isnan(chance):
        return "too little was seen before the launch to test the comparison", []
    test = f" ({_p(chance)})" * ("placebo_p_value" in result)
    if chance >= alpha and (part := _already_there(found)) > _MUCH_OF_IT:
        return "", [
            "Just before the launch, the adopters were already drifting the same way, by "
            f"{part:.0%} of the effect. Chance could explain that{test}, but if the drift went on, "
            "the policy did less than it seems."
        ]
    if chance >= alpha:
        return f"a test for drift before the launch found none{test}, but could miss a slow one", []
    return "", [
        f"The adopters had left their comparison units before the launch{test}, so some of the "
        "effect may not be the policy's. Check the launch dates, and whether the policy was "
        "anticipated."
    ]


def _already_there(found: Measured) -> float:
    """The mean gap in the last quarter of the time before launch, over an effect that is clear."""
    gaps, effect = np.ravel(found.result["placebo"]), found.mean
    gaps = gaps[np.isfinite(gaps)]
    if not (len(gaps) and effect["lower"] * effect["upper"] > 0):
        return 0.0
    return gaps[3 * len(gaps) // 4 :].mean() / effect["estimate"].item()


def _by_count(result: xr.Dataset) -> float:
    """For results with no joint test: how often so many periods would miss zero by chance."""
    if "placebo_lower" not in result or not (count := int(result["placebo_lower"].count())):
        return np.nan
    misses = int(((result["placebo_lower"] > 0) | (result["placebo_upper"] < 0)).sum())
    return bdtrc(misses - 1, count, 1 - result.attrs["level"]) if misses else 1.0


def _few_at_the_end(found: Measured) -> list[str]:
    counts = found.average["count"].to_numpy()
    if not counts.any() or (fewest := counts[counts > 0].min()) >= counts.max() / 2:
        return []
    return [
        cautions.Aside(
            f"Some {period_of(found.result)}s rest on as few as {counted(fewest, 'adopter')}, so "
            "the average can change with who is in it. To follow the same adopters throughout, "
            "shorten `horizon`."
        )
    ]


def leading_controls(result: xr.Dataset) -> tuple[list[str], np.ndarray]:
    weights = np.ravel(result["leading_weight"])
    held = np.flatnonzero(np.nan_to_num(weights))
    return list(map(str, np.ravel(result["leading_control"])[held])), weights[held]


def _controls(found: Measured) -> list[str]:
    if not found.everyone or "leading_weight" not in found.result:
        return []
    names, weights = (part[:_CONTROLS_NAMED] for part in leading_controls(found.result))
    if not len(names):
        return []
    parts = map("{} ({:.0%})".format, wording.shortened(names), weights)
    controls = counted(found.result["n_controls"], "untreated unit")
    return [f"The twins draw on {controls}, and lean most on {wording.joined(parts)}."]


def shown_rows(found: Measured) -> tuple[xr.Dataset, str]:
    """Each row's figure, and what it is: a total, unless means were asked for or are in logs."""
    result, rows, span = found.result, found.rows, span_of(found)
    if is_in_logs(result):
        return found.divided(rows, rows["cells"]), f"on average {span}"
    if estimand_of(result) == "mean":
        return found.divided(rows, rows["periods"]), f"per {period_of(result)} {span}"
    return rows, "in total " * found.added_up + span


def _tables(found: Measured, most: int) -> list[TextTable]:
    if not found.rows["estimate"].count():
        return [ranked_table(found.rows, "", most)]
    rows, span = shown_rows(found)
    if rows["periods"].where(rows["periods"] > 0).min() == rows["periods"].max():
        rows = rows.drop_vars("periods")
    rows = rows.drop_vars("origin", errors="ignore")
    alone = rows.sizes[found.label] == 1 and found.result.sizes["lead"] > 1
    tables = [] if alone else [ranked_table(rows, span, most)]
    leads = most if alone or most > MOST_ROWS else _LEADS_SHOWN
    return tables + [_by_lead(found, leads)] * (found.result.sizes["lead"] > 1)


def _by_lead(found: Measured, most: int) -> TextTable:
    result, average, period = found.result, found.average, period_of(found.result)
    average = average.assign(share=share(average.assign_attrs(estimand=estimand_of(result))))
    every = tidy(average, [*BOUNDS, "share", "count"]).dropna(subset="estimate")
    rows, several = every.iloc[evenly(len(every), most)], every["count"].max() > 1
    columns = [Column(period, numbers(rows["lead"], 10))]
    if every["count"].nunique() > 1:
        noun = "adopter" if found.everyone else wording.target_noun(result)
        columns.append(Column(f"{noun}s", numbers(rows["count"], 10)))
    columns += estimate_columns(rows, dict(zip(BOUNDS, ("effect", "from", "to"), strict=True)))
    columns.append(Column("lift", percents(rows["share"], "+z.1%")))
    caption = f"The {'average ' * bool(several)}effect on {wording.quantity_of(result)}, "
    caption += f"{period} by {period} from the launch"
    if len(ends := found.ends_after):
        caption += f"; the policy ended after {period} {wording.extent(ends)}"
    listing = table(caption, columns, len(every))
    return listing._replace(rest=listing.rest and IN_A_REPORT)
