"""Whom ``impact`` measures, and over which periods: the adopters, and then their neighbours."""

from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from twsf_xr.errors import InfeasibleError, TwsfError, listed
from twsf_xr.numerics.arrays import Bools, Floats, Ints
from twsf_xr.panel.layout import NEVER, Layout, Spells
from twsf_xr.prepare.exposure import Exposure, covered, joined, select_spells, spells_of
from twsf_xr.prepare.selection import Membership, membership_of, unit_positions
from twsf_xr.prepare.settings import count_of
from twsf_xr.prepare.slabs import Outcomes

Role = Literal["adopter", "exposed", "net"]
"""The last is an adopter again, compared with its past before any of the launches reached it."""


class Subjects(NamedTuple):
    """Sorted by unit."""

    units: Ints
    launch: Ints
    stop: Ints
    """When the spell ended, or the one that a neighbour was exposed to."""
    until: Ints
    """The first time that is not measured, since a later spell begins."""
    counted: Ints
    """The first time that adds to the net total, since it has counted as an adopter until then."""
    role: Role
    spells: Spells
    lingering: Spells
    reached: Spells
    """These three are by place among ``units``."""

    def part(self, run: slice | Ints) -> "Subjects":
        rows = np.arange(len(self.units))[run]
        columns = (c[run] for c in (self.units, self.launch, self.stop, self.until, self.counted))
        spans = (spells_of(each, rows) for each in (self.spells, self.lingering, self.reached))
        return Subjects._make((*columns, self.role, *spans))

    @property
    def exposed(self) -> bool:
        return self.role == "exposed"

    def seen(self, read: Outcomes, state: int, end: int) -> Floats:
        """Their outcomes, in whichever state each was. ``state`` is read from the launches on."""
        seen = read.take(self.units, (0, end)).copy()
        if not self.exposed:
            first, active = int(self.launch.min()), covered(self.spells, len(seen), end)
            treated = read.take(self.units, (first, end), state)
            np.copyto(seen[:, first:], treated, where=active[:, first:])
        return seen

    def washed_out(self) -> Bools:
        """Whether each has a washout before its launch."""
        unit, _, stop = self.spells
        earlier = (stop < self.launch[unit]) & (self.lingering.stop > stop)
        return np.bincount(unit[earlier], minlength=len(self.units)) > 0

    def baseline(self, end: int) -> Bools:
        """The cells that show each unit untreated, and as exposed as on the eve of its launch."""
        count = len(self.units)
        reached = covered(self.reached, count, end)
        on_the_eve = reached[np.arange(count), np.maximum(self.launch - 1, 0), None]
        return ~covered(self.lingering, count, end) & (reached == on_the_eve)


class Adopters(NamedTuple):
    subjects: Subjects
    order: Ints
    """Where each target, as asked for, lies among the subjects."""
    membership: Membership | None
    by_cohort: bool


def choose_adopters(
    layout: Layout, given: Any, exposure: Exposure, state: int, when: str
) -> Adopters:
    spell, unit = count_of("spell", given.spell), exposure.spells.unit
    number = np.arange(len(unit)) - unit.searchsorted(unit) + 1
    rows = np.flatnonzero((number == spell) & (layout.arm[unit] == state))
    has = f"adopted {given.state!r}" + (f" {spell} times" if spell > 1 else "")
    by_cohort, membership, asked = isinstance(given.groups, str), None, unit[rows]
    if by_cohort and given.groups != "cohort":
        raise TwsfError(
            f"`groups` must be 'cohort', or map names to their units; it is {given.groups!r}."
        )
    if given.groups is not None and not by_cohort:
        if given.targets is not None:
            raise TwsfError("`groups` names the adopters itself. Leave out `targets`.")
        asked, membership = membership_of(layout, given.groups, "total")
    elif given.targets is not None:
        asked = unit_positions(layout, given.targets, "targets")
    elif not rows.size:
        advice = (
            "Ask for an earlier `spell`." if spell > 1 else "Before a launch, use power or effect."
        )
        raise InfeasibleError(
            f"No unit has {has} by {when}, so there is no impact to measure. {advice}"
        )
    if (lacking := asked[~np.isin(asked, unit[rows])]).size:
        raise TwsfError(
            f"The targets {listed(layout.units[lacking])} have not {has} by {when}. Leave them "
            "out, or use effect for what adopting would do."
        )
    rows = rows[np.isin(unit[rows], asked)]
    subjects = in_spells(exposure, rows)
    if by_cohort:
        launches, groups = np.unique(subjects.launch, return_inverse=True)
        names = pd.Index(layout.calendar.times[launches], name="group")
        membership = Membership(names, groups, np.arange(len(rows)), np.ones(len(rows)))
    return Adopters(subjects, subjects.units.searchsorted(asked), membership, by_cohort)


def in_spells(exposure: Exposure, rows: Ints) -> Subjects:
    """The units of these spells, of which none has more than one."""
    unit, start, stop = exposure.spells
    following = np.append(np.where(unit[1:] == unit[:-1], start[1:], NEVER), NEVER)
    return subjects_of(exposure, unit[rows], start[rows], stop[rows], following[rows], "adopter")


def choose_exposed(exposure: Exposure, adopters: Subjects) -> Subjects:
    """Each neighbour from the first of these launches that found it untreated, until it adopts."""
    launches = Spells(adopters.units, adopters.launch, adopters.stop)
    reached = exposure.through_neighbours(select_spells(launches, adopters.launch > 0))
    reached = select_spells(reached, np.lexsort((reached.start, reached.unit)))
    following, treated = _own_spells(exposure.spells, reached)
    units, first = np.unique(reached.unit[~treated], return_index=True)
    launch, until = reached.start[~treated][first], following[~treated][first]
    return subjects_of(exposure, units, launch, reached.stop[~treated][first], until, "exposed")


def for_the_net(exposure: Exposure, adopters: Subjects, horizon: int) -> list[Subjects]:
    """Whom the net total needs besides: the exposed, and the adopters again if any was exposed."""
    exposed, counted = choose_exposed(exposure, adopters), np.zeros(exposure.count, int)
    if exposure.graph is None:
        return [exposed]
    counted[adopters.units] = np.minimum(adopters.launch + horizon, adopters.until)
    earlier = np.isin(exposed.units, adopters.units)
    earlier[earlier] = (
        adopters.launch[adopters.units.searchsorted(exposed.units[earlier])]
        < exposed.launch[earlier]
    )
    exposed = exposed._replace(counted=np.where(earlier, counted[exposed.units], exposed.launch))

    adopters, launches = adopters.part(np.flatnonzero(adopters.launch)), np.full_like(counted, -1)
    launches[adopters.units] = adopters.launch
    measured = exposure.lingering.start == launches[exposure.lingering.unit]
    by_these, by_others = (
        spells_of(exposure.through_neighbours(select_spells(exposure.lingering, m)), adopters.units)
        for m in (measured, ~measured)
    )
    if not (by_these.start < adopters.launch[by_these.unit]).any():
        return [exposed]
    hidden = joined(adopters.lingering, by_these)
    return [exposed, adopters._replace(role="net", lingering=hidden, reached=by_others)]


def _own_spells(spells: Spells, reached: Spells) -> tuple[Ints, Bools]:
    """When each reached unit next adopts, and whether it is treated already."""
    span = int(max(spells.start.max(initial=0), reached.start.max(initial=0))) + 1
    keys, wanted = spells.unit * span + spells.start, reached.unit * span + reached.start
    after = keys.searchsorted(wanted, side="right")
    unit, start, stop = (np.append(column, -1) for column in spells)
    following = np.where(unit[after] == reached.unit, start[after], NEVER)
    return following, (unit[after - 1] == reached.unit) & (stop[after - 1] > reached.start)


def subjects_of(
    exposure: Exposure, units: Ints, launch: Ints, stop: Ints, until: Ints, role: Role
) -> Subjects:
    spans = (
        spells_of(each, units) for each in (exposure.spells, exposure.lingering, exposure.reached)
    )
    return Subjects(units, launch, stop, until, launch, role, *spans)
