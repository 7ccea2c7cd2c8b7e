"""The figures of an impact, for just the adopters and leads that it holds now.

An impact's overall variables are of all that was measured, and a selection leaves them as they
were. So they are used only where they are still true, and are otherwise made again or dropped.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from twsf_xr.api.running_totals import has_every_lead
from twsf_xr.errors import TwsfError
from twsf_xr.report.percentages import is_in_logs
from twsf_xr.report.results import BOUNDS, estimand_of, leads_of, loaded, narrowed, target_dim
from twsf_xr.report.totals import per_period

_OF_A_CELL = (*BOUNDS, "under_state", "under_reference", "active", "suspect", "n_members")
_OF_A_ROW = ("status", "flags", "unit_total")
_OF_A_LEAD = ("average", "n_adopters", "running_total")
_ENDS = {"estimate": "", "lower": "_lower", "upper": "_upper", "base": "_reference"}


def impact_in_memory(result: xr.Dataset) -> xr.Dataset:
    narrowed(result, (*BOUNDS, "under_state", "under_reference", "status", "flags", "n_adopters"))
    return loaded(result.drop_dims("control", errors="ignore"))


@dataclass
class Measured:
    """Of one layer, in memory. Its figures are totals, in the form that ``totals`` describes."""

    result: xr.Dataset

    def __post_init__(self) -> None:
        self.label = target_dim(self.result)
        if "lead" not in self.result.coords:
            raise TwsfError("This selection has lost its `lead`. Select it without drop=True.")
        for dim, names in {self.label: _OF_A_ROW, "lead": _OF_A_LEAD}.items():
            if dim not in self.result.dims:  # It was selected down to one label.
                along = [n for n in map(str, self.result) if n in _OF_A_CELL or n.startswith(names)]
                at = np.ravel(self.result.coords.get(dim, "(unnamed)"))
                self.result = self.result.drop_vars(dim, errors="ignore")
                self.result.update({n: self.result[n].expand_dims({dim: at}) for n in along})
        result = self.result = self.result.transpose(self.label, "lead", ...)
        self.members = result.get("n_members", result["estimate"].notnull())
        self.everyone = bool((self.members.sum(self.label) >= result["n_adopters"]).all())
        self.from_the_launch = has_every_lead(result)
        self.all_leads = self.from_the_launch and result.sizes["lead"] == result.attrs["horizon"]
        self.whole = self.everyone and self.all_leads
        steps, by_period = np.diff(leads_of(result)), estimand_of(result) == "path"
        self.later_run = by_period and not self.from_the_launch and set(steps) == {1}
        """Whether its totals are over several leads in a row, which begin after the first."""
        self.added_up = self.from_the_launch or self.later_run or not by_period
        """Otherwise its totals are of the last lead alone."""

    def figure(self, name: str, base: str | None = None) -> xr.Dataset:
        """A variable with its ends and its reference."""
        names = {key: name + end for key, end in _ENDS.items()} | ({"base": base} if base else {})
        unknown = self.result[name] * np.nan
        return self._totals({key: self.result.get(n, unknown) for key, n in names.items()})

    def has(self, name: str) -> bool:
        """Whether this overall variable has a value, and is of what is selected."""
        return self.whole and name in self.result and bool(self.result[name].notnull().any())

    @cached_property
    def rows(self) -> xr.Dataset:
        """Each adopter's or group's total, over the ``periods`` and ``cells`` that were seen."""
        result, form = self.result, estimand_of(self.result)
        seen = result["estimate"].notnull()
        values = result[[*BOUNDS, "under_reference"]].rename(under_reference="base")
        if form == "path" and self.added_up:
            periods, cells = seen.sum("lead"), self.members.sum("lead")
            sums, wide = values.sum("lead", min_count=1), periods > 1
        else:
            last = (
                (result["lead"] * seen).max("lead") if self.added_up else result["lead"][-1].item()
            )
            at_last = result["lead"] == last
            periods = last if self.added_up else seen.isel(lead=-1, drop=True).astype(int)
            cells = periods * self.members.where(at_last, 0).sum("lead")
            sums, wide = values.where(at_last).sum("lead", min_count=1), periods < 0
            sums = sums * periods if form == "mean" else sums
        if self.all_leads and "unit_total" in result:
            sums, wide = self.figure("unit_total"), xr.zeros_like(wide)
        rows = self._totals({name: sums[name] for name in _ENDS})
        return rows.assign(result[["status", "flags"]]).assign(
            periods=periods, cells=cells, wide=wide
        )

    @cached_property
    def total(self) -> xr.Dataset:
        """Of all the rows. Groups may overlap, so a selection of several has none."""
        result, rows = self.result, self.rows
        if self.has("total"):
            return self.figure("total")
        if self.has("overall"):  # Results of the second release have only the mean.
            return self._totals(self.figure("overall") * rows["cells"].sum())
        if rows.sizes[self.label] == 1:
            return rows.isel({self.label: 0}, drop=True)
        sums = rows[list(_ENDS)].sum(min_count=1) * (np.nan if self.label == "group" else 1)
        if self.everyone and estimand_of(result) == "path":
            each = self.figure("average") * result["n_adopters"]
            if not self.added_up:
                return self._totals(each.isel(lead=-1, drop=True))
            if self.later_run:
                return self._totals(each.sum(min_count=1)).assign(wide=True)
            sums["base"] = each["base"].sum()
        if self.everyone and self.added_up and "running_total" in result:
            last = self.figure("running_total").isel(lead=-1, drop=True)
            return self._totals(last.assign(base=sums["base"]))
        return self._totals(sums).assign(wide=True)

    @property
    def mean(self) -> xr.Dataset:
        """For one adopter and period, while the policy ran."""
        if self.has("overall"):
            return self.figure("overall").assign_attrs(estimand="mean")
        overlap = self.label == "group" and self.everyone and self.from_the_launch
        cells = self.result["n_adopters"] if overlap else self.rows["cells"]
        return self.divided(self.total, cells.sum())

    def divided(self, totals: xr.Dataset, count: xr.DataArray) -> xr.Dataset:
        means = totals[list(_ENDS)] / count.where(count > 0)
        return totals.assign(self._totals(means).drop_vars("wide")).assign_attrs(estimand="mean")

    @property
    def count(self) -> int:
        """How many adopters have an estimate."""
        if self.label == "unit":
            return int(self.rows["estimate"].count())
        return int((self.result["n_adopters"] if self.everyone else self.members).max())

    @property
    def average(self) -> xr.Dataset:
        """By lead, in the result's estimand, of ``count`` rows. Several selected have no ends."""
        if self.everyone:
            return self.figure("average").assign(count=self.result["n_adopters"])
        values = self.result[[*BOUNDS, "under_reference"]].rename(under_reference="base")
        means = values.where(values["estimate"].notnull()).mean(self.label)
        if self.result.sizes[self.label] > 1:
            means = means.assign({end: means[end] * np.nan for end in BOUNDS[1:]})
        return self._totals(means).assign(count=values["estimate"].count(self.label))

    @property
    def running(self) -> xr.Dataset:
        """The running total. Its ends are NaN where the result cannot tell them."""
        if self.everyone and "running_total" in self.result:
            return self.figure("running_total")
        gaps = self.single_periods["estimate"].sum(self.label, min_count=1)
        totals = gaps.cumsum("lead").where(gaps.notnull())
        return self._totals(dict.fromkeys(_ENDS, totals * np.nan) | {"estimate": totals})

    @property
    def single_periods(self) -> xr.Dataset:
        return per_period(self.result[[*BOUNDS, "under_state", "under_reference"]])

    @property
    def ends_after(self) -> np.ndarray:
        """The numbers of periods after which the policy ended, in the rows where that was seen."""
        if "active" not in self.result or not self.from_the_launch:
            return np.array([], int)
        off = (~self.result["active"].astype(bool) & self.result["estimate"].notnull()).to_numpy()
        return leads_of(self.result)[off.argmax(axis=1)[off.any(axis=1)]] - 1

    def _totals(self, values: xr.Dataset | dict[str, xr.DataArray]) -> xr.Dataset:
        totals = xr.Dataset({name: values[name] for name in _ENDS})
        # What was seen is certain, so the highest effect is that of the lowest twin.
        lowest = (totals["base"] + totals["estimate"] - totals["upper"]).fillna(totals["base"])
        # An outcome that goes below zero has no percentages.
        totals["base_lower"] = lowest.where(not (self.result["under_state"] < 0).any())
        totals["wide"] = xr.zeros_like(totals["estimate"], bool)
        attrs = {**self.result.attrs, "estimand": "cumulative"}
        if is_in_logs(self.result):  # Its means are for one member, whatever the groups.
            attrs.pop("aggregate", None)
        return totals.assign_attrs(attrs)
