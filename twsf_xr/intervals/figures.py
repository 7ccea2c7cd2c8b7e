"""What launches did, as the figures that ``impact`` reports, each with its interval."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import fdtrc, stdtr

from twsf_xr.intervals.bands import quantile
from twsf_xr.intervals.features import OK
from twsf_xr.intervals.wanted import Estimand
from twsf_xr.models.checks import flag_bits, flag_names
from twsf_xr.models.twin.launches import Launch, TwinModel
from twsf_xr.models.twin.summed_errors import Total
from twsf_xr.numerics.arrays import Bools, Floats, Ints, Texts, ratio

ALWAYS = "treated from the first period, so there is nothing to compare with"
SUSPECT = "suspect value"
NO_PLACEBO = (
    "no two untreated units were seen together in two periods, so nothing shows how far a twin errs"
)
# With fewer placebos than this, an interval is flagged as a rough guide.
_ENOUGH_PLACEBOS = 10


@dataclass
class Sums:
    """All that is added up over the chunks."""

    totals: dict[Hashable, Total] = field(default_factory=dict)
    weights: dict[Hashable, Floats] = field(default_factory=dict)
    """On the pool's units, summed in proportion to each twin's size."""
    members: dict[int, tuple[str, Bools, int, Bools]] = field(default_factory=dict)
    """For each group: why a member was not measured, when any had the policy, their gaps, and when
    any had a suspect value."""
    exposed: int = 0
    mended: int = 0
    unmeasured: set[int] = field(default_factory=set)
    """The units that the net total should hold, and cannot."""
    suspect_neighbours: set[int] = field(default_factory=set)

    def add(self, key: Hashable, total: Total, sizes: Any = None, weights: Any = None) -> None:
        self.totals[key] = self.totals[key] + total if key in self.totals else total
        if sizes is not None:
            self.weights[key] = self.weights.get(key, 0) + sizes @ np.nan_to_num(weights)

    def note_members(
        self, groups: Ints, rows: Ints, status: Texts, active: Bools, filled: Ints, suspect: Bools
    ) -> None:
        for group, row in zip(groups.tolist(), rows.tolist(), strict=True):
            self._note(group, status[row], active[row], filled[row], suspect[row])

    def __add__(self, other: "Sums") -> "Sums":
        both = Sums(dict(self.totals), dict(self.weights), dict(self.members))
        both.exposed, both.mended = self.exposed + other.exposed, self.mended + other.mended
        both.unmeasured = self.unmeasured | other.unmeasured
        both.suspect_neighbours = self.suspect_neighbours | other.suspect_neighbours
        for key, total in other.totals.items():
            both.add(key, total)
        for key, weights in other.weights.items():
            both.weights[key] = both.weights.get(key, 0) + weights
        for group, noted in other.members.items():
            both._note(group, *noted)
        return both

    def mean_weights(self, key: Hashable, count: int) -> Floats:
        weights = self.weights.get(key, np.zeros(count))
        return weights / (weights.sum() or 1.0)

    def _note(self, group: int, status: str, active: Bools, filled: int, suspect: Bools) -> None:
        before, was, holes, odd = self.members.get(group, (OK, active, 0, suspect))
        status = status if before == OK else before
        self.members[group] = status, was | active, holes + filled, odd | suspect


class Figures:
    """Turns the sums into variables."""

    def __init__(
        self, sums: Sums, model: TwinModel, launches: Mapping[int, Launch], level: float
    ) -> None:
        self.sums, self.model, self.launches = sums, model, launches
        self.reach = _reach(model, level)
        self.level, self.leads = level, model.horizon
        self._known: dict[int, tuple[Total, Floats]] = {}

    def overall(self, estimand: Estimand, cost: float | None) -> dict[str, Any]:
        everyone, running = self._total("all"), np.tri(self.leads)
        covariance = self._covariance(everyone)
        gaps = np.where(everyone.count > 0, everyone.observed - everyone.twins, np.nan)
        variances = np.vecdot(running @ covariance, running)
        found = self._ends("running_total", np.nancumsum(gaps) + 0 * gaps, variances)
        total = np.nansum(gaps) if everyone.count.any() else np.nan
        found |= self._ends("total", total, variances[-1])
        found["total_reference"] = everyone.twins.sum() + 0 * total
        found |= _relative("overall_relative", found, "total", found["total_reference"])
        if cost is not None:
            found |= self._ends("return_on_cost", total / cost, variances[-1] / cost**2)

        found |= self._mean(
            "overall", "running" if "running" in self.sums.totals else "all"
        ) | self._mean("carryover", "ended")
        found |= self._mean("spillover", "while exposed") | {
            "n_exposed": self.sums.exposed,
            "n_mended": self.sums.mended,
        }
        found |= self._net(everyone)
        size = np.abs(found["overall"])
        ahead = ratio(size, found["overall_std_error"], np.inf if size else 0.0)
        found["p_value"] = 2 * stdtr(self.model.dof, -ahead) + 0 * found["overall_lower"]
        found |= {"dof": self.model.dof, "interval_status": OK if self.model.count else NO_PLACEBO}
        return found | self._average(estimand, everyone, covariance)

    def before_launch(self, pretended: Mapping[int, Launch]) -> dict[str, Any]:
        total = self._total("before")
        covariance = total.covariance(pretended, self.model.variogram)
        gaps, variances = total.observed - total.twins, np.diag(covariance)
        mean = ratio(gaps, total.count, np.nan)
        found = self._ends("placebo", mean, ratio(variances, total.count**2, np.nan))
        found["placebo_reference"] = ratio(total.twins, total.count, np.nan)
        found["placebo_p_value"] = np.nan
        if (known := (total.count > 0) & (variances > 0)).any() and self.model.count:
            # The mean square of the standardised gaps, against Satterthwaite's F.
            spreads = np.sqrt(variances[known])
            correlations = covariance[np.ix_(known, known)] / np.outer(spreads, spreads)
            square, dof = (
                np.mean((gaps[known] / spreads) ** 2),
                known.sum() ** 2 / (correlations**2).sum(),
            )
            found["placebo_p_value"] = fdtrc(dof, self.model.dof, square)
        return found

    def groups(self, count: int, estimand: Estimand) -> dict[str, Any]:
        totals = [self._total(("group", group)) for group in range(count)]
        covariances = [self._covariance(total) for total in totals]
        observed = np.array([np.where(t.count > 0, t.observed, np.nan) for t in totals])
        variances = np.array([np.vecdot(estimand.eta @ c, estimand.eta) for c in covariances])
        twins, whole = (
            np.array([t.twins for t in totals]),
            np.array([[c.sum()] for c in covariances]),
        )
        found = each_unit(
            observed, twins + 0 * observed, variances, whole, estimand, self.model, self.level
        )
        reasons, active, filled, suspect = zip(
            *(self.sums.members[group] for group in range(count)), strict=True
        )
        status = np.where(np.isnan(observed).all(axis=1), reasons, OK).astype(object)
        found |= statuses(status, np.array(suspect), self.model)
        found |= {"active": np.array(active), "filled": filled}
        # A group's sum is of the members that were seen, which may differ between leads.
        members = np.array([total.count for total in totals])
        return found | {"n_members": members.astype(int)}

    def _net(self, everyone: Total) -> dict[str, Any]:
        net, exposed = self.sums.totals.get("net", everyone), self._total("exposed")
        # With none of the neighbours, it would only be the direct effect under another name.
        known = net.count.any() and (self.sums.exposed or not self.sums.unmeasured)
        net = net + exposed if exposed.cohorts else net
        gap = (net.observed - net.twins).sum() if known else np.nan
        return self._ends("net_total", gap, self._covariance(net).sum())

    def _average(self, estimand: Estimand, everyone: Total, covariance: Floats) -> dict[str, Any]:
        """Over the adopters that have the estimand: a running total needs every lead so far."""
        gaps, twins, count = everyone.observed - everyone.twins, everyone.twins, everyone.count
        variances = np.diag(covariance)
        if estimand.kind != "path":
            (gaps, twins, count, variances), total = (
                np.zeros((4, self.leads)),
                Total.empty(self.leads),
            )
            for lead, eta in reversed(list(enumerate(estimand.eta))):
                if more := self.sums.totals.get(("unbroken", lead + 1)):
                    total += more
                    covariance = self._covariance(total)
                gaps[lead], twins[lead] = eta @ (total.observed - total.twins), eta @ total.twins
                count[lead], variances[lead] = total.count[0], eta @ covariance @ eta
        found = self._ends(
            "average", ratio(gaps, count, np.nan), ratio(variances, count**2, np.nan)
        )
        return found | {"average_reference": ratio(twins, count, np.nan), "n_adopters": count}

    def _mean(self, name: str, key: str) -> dict[str, Any]:
        total = self._total(key)
        count, twins = total.count.sum(), total.twins.sum()
        mean = ratio(total.observed.sum() - twins, count, np.nan)
        found = self._ends(name, mean, ratio(self._covariance(total).sum(), count**2, np.nan))
        return found | {f"{name}_reference": ratio(twins, count, np.nan)}

    def _total(self, key: Hashable) -> Total:
        return self.sums.totals.get(key) or Total.empty(self.leads)

    def _covariance(self, total: Total) -> Floats:
        if id(total) not in self._known:
            self._known[id(total)] = total, total.covariance(self.launches, self.model.variogram)
        return self._known[id(total)][1]

    def _ends(self, name: str, estimate: Any, variance: Any) -> dict[str, Any]:
        return _with_ends(name, estimate, variance, self.reach)


def each_unit(
    observed: Floats,
    twins: Floats,
    variances: Floats,
    of_totals: Floats,
    estimand: Estimand,
    model: TwinModel,
    level: float,
) -> dict[str, Any]:
    """For rows that are units or groups. ``of_totals`` is the variance of each one's whole sum."""
    reach, (seen, twin) = _reach(model, level), (estimand.of_known(x) for x in (observed, twins))
    seen = np.where(np.isnan(twins).all(axis=1, keepdims=True), np.nan, seen)
    twin = np.where(np.isnan(observed).all(axis=1, keepdims=True), np.nan, twin)
    variances = variances + 0 * (seen - twin)
    found = _with_ends("under_state", seen, 0 * variances, 0.0)
    found |= _with_ends("under_reference", twin, variances, reach)
    found |= _with_ends("effect", seen - twin, variances, reach)
    found |= _relative("relative", found, "effect", twin)
    found |= {end: found.pop(f"effect_{end}") for end in ("std_error", "lower", "upper")}
    found["estimate"], known = found.pop("effect"), np.isfinite(observed - twins)
    reference = np.where(known.any(axis=1), np.where(known, twins, 0.0).sum(axis=1), np.nan)
    total = np.where(known, observed, 0.0).sum(axis=1) - reference
    found |= _with_ends("unit_total", total, of_totals[:, 0], reach)
    return found | {"unit_total_reference": reference}


def statuses(status: Texts, suspect: Bools, model: TwinModel) -> dict[str, Any]:
    flags = flag_bits({"calibration": (_ENOUGH_PLACEBOS, model.count)}) * (status == OK)
    names, odd = flag_names(flags), suspect.any(axis=1)
    names[odd] = [", ".join(filter(None, (name, SUSPECT))) for name in names[odd]]
    return {"status": status, "flags": names, "suspect": suspect}


def _reach(model: TwinModel, level: float) -> float:
    return float(quantile((1 + level) / 2, model.dof)) if model.count else np.nan


def _with_ends(name: str, estimate: Any, variance: Any, reach: float) -> dict[str, Any]:
    error = np.sqrt(np.maximum(variance, 0)) + 0 * (estimate + reach)
    ends = {"": estimate, "_lower": estimate - reach * error, "_upper": estimate + reach * error}
    return {name + end: values for end, values in (ends | {"_std_error": error}).items()}


def _relative(name: str, found: dict[str, Any], effect: str, twin: Any) -> dict[str, Any]:
    """What was seen is certain, so each end of the effect is a share of a twin of its own."""
    seen = twin + found[effect]
    shares = {
        name + end: ratio(found[effect + end], (seen - found[effect + end]) * (twin > 0), np.nan)
        for end in ("", "_lower", "_upper")
    }
    # A twin that may be zero leaves the lift no upper limit.
    unbounded = (twin > 0) & (seen > 0) & (seen <= found[f"{effect}_upper"])
    return shares | {f"{name}_upper": np.where(unbounded, np.inf, shares[f"{name}_upper"])}
