"""Which tests could detect least: a sample of controls, a shortlist, and the search among them."""

from typing import Any, NamedTuple

import numpy as np

from twsf_xr.errors import InfeasibleError
from twsf_xr.intervals.protocol import design_of
from twsf_xr.models.regressors import Responses
from twsf_xr.models.twin.pool import Pool
from twsf_xr.models.twin.prospect import Prospect
from twsf_xr.models.twin.search import Candidates, Limits
from twsf_xr.models.untreated.common_path import Seasons
from twsf_xr.numerics.arrays import Bools, Floats, Ints, average, by_size, fading, ratio

# Of more candidates than this, only the steadiest are searched, and the cheapest.
_SHORTLIST = 256
_UNITS_AT_ONCE = 2048
# Test markets are unlike the rest if they are so many times larger or smaller than the median
# unit, or if their growth is so many standard deviations from its growth.
_UNLIKE_SIZE, _UNLIKE_GROWTH = 3.0, 2.0


class Rows(NamedTuple):
    """Some units, and all that the search needs to know of them."""

    units: Ints
    outcomes: Floats
    clean: Bools
    own_regressors: Floats
    filled: Ints
    included: Bools
    eligible: Bools
    may_control: Bools
    costs: Floats

    def of(self, which: Any) -> "Rows":
        return Rows(*(column[which] for column in self))

    @classmethod
    def joined(cls, parts: list["Rows"]) -> "Rows":
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*parts, strict=True)))


class Ground:
    """What a test of one length is judged on."""

    def __init__(
        self,
        sample: Rows,
        shared: Floats | None,
        length: int,
        seasons: Seasons,
        transform: str | None,
        level: float,
    ) -> None:
        controls = sample.of(by_size(sample.outcomes))
        self.shared_regressors = shared
        self.responses: Responses | None = None
        if shared is not None:
            never = np.full(len(controls.units), controls.outcomes.shape[1])
            self.responses = Responses.fit(
                controls.outcomes, never, _regressors(controls, shared), transform
            )
        outcomes = _adjusted(controls, self.responses, shared)
        pool = Pool(outcomes, controls.clean, np.ones(len(outcomes), bool))
        self.prospect = Prospect(pool, length, seasons, transform, level)
        self.controls = controls.of(self.prospect.now.window.controls)

    def describe(self, rows: Rows) -> dict[str, Floats]:
        return self.prospect.describe(_adjusted(rows, self.responses, self.shared_regressors))


def sample_controls(most: int, parts: list[tuple[Rows, float]]) -> tuple[Rows, float]:
    """A sample that goes by values alone. Beside each part is the sum of its units' means."""
    rows = Rows.joined([rows for rows, _ in parts])
    usable = np.flatnonzero(rows.may_control & np.isfinite(rows.outcomes).any(axis=1))
    chosen = usable[np.argsort(_lottery(rows.outcomes)[usable], kind="stable")[:most]]
    return rows.of(chosen), sum(total for _, total in parts)


def shortlist(ground: Ground, largest: int, parts: list[Rows]) -> Rows:
    """The included units, those whose own twins err least, and enough of the cheapest."""
    rows, now = Rows.joined(parts), ground.prospect.now
    errors = np.full(len(rows.units), np.inf)
    eligible = np.flatnonzero(rows.eligible)
    for some in (
        np.array_split(eligible, len(eligible) // _UNITS_AT_ONCE + 1) if eligible.size else ()
    ):
        own = ground.describe(rows.of(some))
        weights = now.ridge.weights(own["innovations"])
        spread = np.sqrt(
            now.footprint(own["innovations"], own["seen"], weights, own["shape"]).variance
        )
        errors[some] = ratio(spread * own["slope"], own["level"], np.inf)
    usable = np.flatnonzero(np.isfinite(errors))
    steadiest = usable[np.argsort(errors[usable], kind="stable")]
    thrifty = steadiest[np.argsort(errors[steadiest] ** 2 * rows.costs[steadiest], kind="stable")]
    cheapest = steadiest[np.argsort(rows.costs[steadiest], kind="stable")]
    kept = [steadiest[:_SHORTLIST], thrifty[: _SHORTLIST // 2], cheapest[:largest]]
    return rows.of(np.unique(np.concatenate([*kept, np.flatnonzero(rows.included)])))


class Search:
    """Among the controls and the shortlist, for tests of one length. All sizes share it."""

    def __init__(self, ground: Ground, listed: Rows, graph: Any, budget: float) -> None:
        controls, self.prospect = ground.controls, ground.prospect
        others = listed.of(~np.isin(listed.units, controls.units))
        self.rows = rows = Rows.joined([controls, others.of(by_size(others.outcomes))])
        own, count = ground.describe(rows), len(rows.units)
        self.idle = rows.units[rows.included & ~(own["level"] > 0)]
        """Units that must be in the test, and have no outcome to lift."""
        if self.idle.size:
            return
        neighbours = np.zeros((count, count), bool)
        if graph is not None:
            neighbours = graph[rows.units][:, rows.units].toarray()
        eligible, costs = (
            rows.eligible & (own["level"] > 0),
            rows.costs * self.prospect.settings.horizon,
        )
        self.limits = Limits(rows.included, eligible, costs, budget, neighbours)
        places = np.where(np.arange(count) < len(controls.units), np.arange(count), -1)
        self.candidates = Candidates(self.prospect, own, places)

    def best(self, size: int, top: int, shown: int) -> list[dict[str, Any]]:
        """Each design has its twin over the last ``shown`` periods."""
        if self.idle.size:
            return [{"idle": self.idle}]
        sets, neighbours = self.candidates.best(size, top, self.limits), self.limits.neighbours
        errors = self.candidates.promised(sets, neighbours)
        amounts = self.candidates.amounts(sets, neighbours)
        return [self._design(sets[i], errors[i], amounts[i], shown) for i in range(len(sets))]

    def _design(self, members: Ints, error: float, amounts: Floats, shown: int) -> dict[str, Any]:
        rows, candidates, chances = self.rows, self.candidates, self.prospect.chances
        controls = candidates.is_control & (amounts == 0)
        return {
            "members": rows.units[members],
            "detectable": error * chances.least_shift,
            "relative_error": error,
            "chances": chances,
            "periods": self.prospect.settings.horizon,
            "cost": self.limits.costs[members].sum(),
            "outcome": average(rows.outcomes[members]).sum(),
            "n_controls": int(controls.sum()),
            "filled": rows.filled[members].sum(),
            "controls_filled": rows.filled[controls].sum(),
            **_beside_the_twin(candidates, rows, members, amounts, shown),
            **_beside_the_rest(candidates.units, members, candidates.is_control),
        }


def _beside_the_twin(
    candidates: Candidates, rows: Rows, members: Ints, amounts: Floats, shown: int
) -> dict[str, Floats]:
    own, scale = candidates.units, candidates.prospect.settings.scale
    past, slopes = np.nan_to_num(own["past"]), own["slope"][members]
    gap = (
        amounts @ past - amounts @ candidates.weights @ past[candidates.is_control]
    ) / slopes.sum()
    recency = fading(np.arange(len(gap))[::-1], shown / 2)
    twins = scale.back(
        past[members] - (gap - recency @ gap / recency.sum()), own["sizes"][members]
    )[0]
    # Holidays were taken out of the past, so the gap goes back on to what was seen.
    missed = scale.back(past[members], own["sizes"][members])[0].sum(axis=0) - twins.sum(axis=0)
    observed = rows.outcomes[members, -shown:].sum(axis=0)
    return {"observed": observed, "twin": observed - missed[-shown:]}


def _beside_the_rest(own: dict[str, Floats], members: Ints, is_control: Bools) -> dict[str, Any]:
    rest = np.setdiff1d(np.flatnonzero(is_control), members)
    size = float(ratio(own["level"][members].mean(), np.median(own["level"][rest]), np.nan))
    halves = [half.mean(axis=1) for half in np.array_split(own["past"], 2, axis=1)]
    growth = ratio((halves[1] - halves[0]) * own["slope"], own["level"])
    apart = ratio(growth[members].mean() - np.median(growth[rest]), growth[rest].std())
    flags = {
        "larger than the rest": size > _UNLIKE_SIZE,
        "smaller than the rest": size < 1 / _UNLIKE_SIZE,
        "growing faster than the rest": apart > _UNLIKE_GROWTH,
        "growing slower than the rest": apart < -_UNLIKE_GROWTH,
    }
    return {
        "size_ratio": size,
        "flags": ", ".join(flag for flag, raised in flags.items() if raised),
    }


def _regressors(rows: Rows, shared: Floats) -> Floats:
    design = design_of(shared, rows.own_regressors if rows.own_regressors.ndim == 3 else None)
    if np.isnan(design).any():
        raise InfeasibleError(
            "A covariate has a gap. Fill it, or leave that unit out of the panel."
        )
    return design


def _adjusted(rows: Rows, responses: Responses | None, shared: Floats | None) -> Floats:
    if responses is None or shared is None:
        return rows.outcomes
    return responses.split(rows.outcomes, _regressors(rows, shared))[0]


def _lottery(outcomes: Floats) -> Floats:
    """A number for each unit that looks random, and depends on neither its name nor its scale."""
    sizes, uneven = np.nan_to_num(np.abs(outcomes)), np.sin(np.arange(outcomes.shape[1]) ** 2 + 1.0)
    return ratio(np.vecdot(sizes, uneven), sizes.sum(axis=1)) * 1e6 % 1
