"""The summary of an impact: what adopting did."""

import numpy as np
import xarray as xr
from scipy.special import bdtrc

from twsf_xr.report import wording
from twsf_xr.report.frame import tidy
from twsf_xr.report.layers import first_layers
from twsf_xr.report.percentages import share
from twsf_xr.report.results import BOUNDS, further_dims, loaded, narrowed
from twsf_xr.report.text import answer, cautions, provenance
from twsf_xr.report.text.document import Column, Summary, Table
from twsf_xr.report.text.tables import estimate_columns, evenly, label_columns, table, text_column
from twsf_xr.report.totals import adopter_means
from twsf_xr.report.wording import counted, numbers, percents

AVERAGES = ("average", "average_lower", "average_upper")
PLACEBOS = ("placebo", "placebo_lower", "placebo_upper")
OF_ADOPTERS = (*BOUNDS, "under_reference", "under_reference_lower", "status", "flags")
_OVERALL = ("overall", "overall_lower", "overall_upper", "overall_reference")
_MOST_ADOPTERS = 12
# Placebo launches are called suspect if so many would miss zero by chance less often than this.
_BY_CHANCE = 0.15


def summarise_impact(result: xr.Dataset) -> Summary:
    needed = (*OF_ADOPTERS, *AVERAGES, *_OVERALL, "average_reference", "n_adopters")
    result = loaded(narrowed(result, needed, (*PLACEBOS, "filled", "transform")))
    paragraphs, doubts = impact_answers(result), []
    for name, layer in first_layers(result)[0]:
        verdict, doubt = placebo_verdict(layer)
        paragraphs.append(wording.about(name, verdict))
        doubts += [wording.about(name, text) for text in doubt]
    method = "Each adopter is compared with units that had not yet adopted."
    paragraphs.append(" ".join([method, *provenance.adjustments(result)]))
    counts = np.ravel(result["n_adopters"])
    if (counts > 0).any() and (fewest := counts[counts > 0].min()) < np.nanmax(counts) / 2:
        doubts.append(
            f"Some leads rest on as few as {counted(fewest, 'adopter')}, so the average can change "
            "with who is in it. To follow the same adopters throughout, shorten `horizon`."
        )
    rows = tidy(result, ["status", "flags"])
    doubts += cautions.failures(rows, "unit", "adopter") + cautions.flags(
        rows, "unit", "adopter", result
    )
    doubts += cautions.of_the_fit(result)
    return Summary(
        wording.headline(result), paragraphs, doubts, [by_lead(result), _adopters(result)]
    )


def impact_answers(result: xr.Dataset) -> list[str]:
    layers, notes = first_layers(result)
    return [wording.about(name, _answer(layer)) for name, layer in layers] + notes


def _answer(result: xr.Dataset) -> str:
    one = result[list(_OVERALL)].rename(dict(zip(_OVERALL, (*BOUNDS, "base"), strict=True)))
    one["base_lower"] = one["base"]
    if one["estimate"].isnull():
        return "No adopter has an estimate."
    verb = "lowered" if one["estimate"] < 0 else "raised"
    count = int(result["n_adopters"].max())
    text = f"Across {counted(count, 'adopter')}" if count > 1 else "For the one adopter"
    text += f", {wording.policy_of(result)} is estimated to have {verb} "
    text += f"{wording.outcome_of(result)} by {answer.amount(one)} per "
    text += f"{'adopter and ' * (count > 1)}period, over up to "
    text += f"{counted(result.attrs['horizon'], 'period')} from adoption. "
    text += answer.interval_sentence(one)
    if result.sizes.get("unit", 1) < count:
        text += " The averages include the adopters that are not selected here."
    return text


def placebo_verdict(result: xr.Dataset) -> tuple[str, list[str]]:
    """Whether an effect shows before adoption, where there should be none, and a caution if so."""
    count = int(result["placebo_lower"].count()) if "placebo_lower" in result else 0
    if not count:
        return "No period before adoption could be tested with a placebo launch.", []
    misses = int(((result["placebo_lower"] > 0) | (result["placebo_upper"] < 0)).sum())
    text = "A placebo launch is a pretended one before adoption, and should show no effect. "
    tested = f"of the {counted(count, 'period')} tested"
    if not misses:
        return f"{text}None {tested} shows one.", []
    text += f"The interval excludes zero in {misses} {tested}"
    if bdtrc(misses - 1, count, 1 - result.attrs["level"]) > _BY_CHANCE:
        return text + ", which chance can explain.", []
    return text + ".", [
        "The adopters differed from their controls before they adopted, so some of the effect may "
        "not be the policy's. Check the adoption times, and whether the policy was anticipated."
    ]


def by_lead(result: xr.Dataset, hint: bool = True) -> Table:
    """``hint`` says how to get the leads that do not fit."""
    every = tidy(result, [*AVERAGES, "average_reference", "n_adopters"]).dropna(subset="average")
    rows = every.iloc[evenly(len(every))]
    columns = label_columns(rows, [*further_dims(result["average"], "lead"), "lead"], result)
    columns.append(Column("adopters", numbers(rows["n_adopters"], 10)))
    columns += estimate_columns(rows, dict(zip(AVERAGES, ("effect", *BOUNDS[1:]), strict=True)))
    base = rows["average_reference"].where(rows["average_reference"] > 0)
    columns.append(Column("relative", percents(rows["average"] / base, "+.1%")))
    caption = f"The average effect on {wording.quantity_of(result)}; lead 1 is the first period "
    return table(caption + "with the policy", columns, len(every) * hint, repr(list(AVERAGES)))


def _adopters(result: xr.Dataset) -> Table:
    means = adopter_means(result)
    means = means.assign(relative=share(means), flags=result["flags"])
    every = tidy(means, [*BOUNDS, "relative", "periods", "flags"]).dropna(subset="estimate")
    rows = every.sort_values("estimate", ascending=False, kind="stable")
    rows = rows.iloc[evenly(len(rows), _MOST_ADOPTERS)]
    columns = label_columns(rows, [*further_dims(means["estimate"], "unit"), "unit"], result)
    columns.append(Column("periods", numbers(rows["periods"], 10)))
    columns += estimate_columns(rows, dict(zip(BOUNDS, ("effect", *BOUNDS[1:]), strict=True)))
    columns += [Column("relative", percents(rows["relative"], "+.1%"))]
    columns += [text_column("flags", rows["flags"])]
    caption = "Each adopter's effect per period, from the highest to the lowest"
    caption += "; these intervals err wide" * bool(means["wide"].any())
    return table(caption, columns, len(every))
