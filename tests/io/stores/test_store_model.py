"""Random saves, appends, updates, interruptions and openings, against a table in memory."""

import copy
import shutil
import tempfile
import uuid
from dataclasses import dataclass, field

import numpy as np
import pytest
import xarray as xr
from hypothesis import seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule
from store_faults import before_each_change
from store_helpers import assert_holds, assert_tidy

import twsf_xr as tw

seeds = st.integers(0, 2**16)
# The change before which a write stops, and whether every later change fails too, as in a death.
faults = st.none() | st.tuples(st.integers(3, 45), st.booleans())


@dataclass
class Table:
    """What a feed knows: no states and no chunks."""

    periods: int = 0
    adoptions: dict = field(default_factory=dict)
    """For each unit, its time and arm, or None."""
    arms: list = field(default_factory=list)
    values: dict = field(default_factory=dict)
    edition: uuid.UUID = field(default_factory=uuid.uuid4)
    """New at each save or update. Until then, what was opened stays readable."""

    def panel(self, units=None, times=None, values=None):
        units = list(self.adoptions) if units is None else units
        times = list(range(self.periods) if times is None else times)
        states = ["control", *self.arms]
        cells = np.full((len(units), len(times), len(states)), np.nan)
        for (unit, time), value in (self.values if values is None else values).items():
            start, arm = self.adoptions[unit] or (np.inf, None)
            cells[
                units.index(unit), times.index(time), states.index(arm) if time >= start else 0
            ] = value
        starts, arms = zip(*(self.adoptions[u] or (np.nan, "control") for u in units), strict=True)
        rollout = {"adopted": ("unit", np.array(starts, float)), "arm": ("unit", list(arms))}
        labels = {"unit": units, "time": times, "state": states}
        return xr.DataArray(cells, labels | rollout, list(labels), "sales")

    def receive(self, rng, units, times, earliest):
        """Take in a delivery, with adoptions from ``earliest`` on, and return it as a panel."""
        self.periods = max(self.periods, max(times) + 1)
        for unit in units:
            start, arm = self.adoptions.setdefault(unit, None) or (self.periods, None)
            if earliest < start and rng.random() < 0.3:
                arm = arm or str(rng.choice(["mail", "call"]))
                self.arms += [arm] * (arm not in self.arms)
                self.adoptions[unit] = int(rng.integers(earliest, start)), arm
        given = {(u, t): rng.normal() for u in units for t in times if rng.random() < 0.7}
        self.values |= given
        return self.panel(units, times, given)

    def some_units(self, rng):
        return rng.permutation(list(self.adoptions))[: rng.integers(1, 5)].tolist()


@seed(0)
class Store(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.store, self.table, self.opened = tempfile.mkdtemp(), None, []

    def teardown(self):
        shutil.rmtree(self.store)

    def write(self, call, after, fault):
        stop, dies = fault or (np.inf, False)
        changes = []

        def count(key):
            changes.append(key)
            if len(changes) == stop or (dies and len(changes) > stop):
                raise KeyboardInterrupt

        try:
            with before_each_change(count):
                call()
        except KeyboardInterrupt:
            found = tw.open_panel(self.store).compute()
            if not found.identical(after.panel()):
                xr.testing.assert_identical(found, self.table.panel())
                return
        else:
            assert_holds(self.store, after.panel())
            assert_tidy(self.store)
        self.table = after

    @initialize(draw=seeds)
    def start(self, draw):
        self.save(draw, None)

    @rule(draw=seeds, fault=faults)
    def save(self, draw, fault):
        rng, after = np.random.default_rng(draw), Table()
        units, periods, *lengths = rng.integers([1, 1, 2, 2], [6, 8, 5, 5]).tolist()
        panel = after.receive(rng, [f"u{i}" for i in range(units)], range(periods), 0)
        chunks = dict(zip(["unit", "time"], lengths, strict=True))
        self.write(
            lambda: tw.save_panel(panel, self.store, overwrite=True, chunks=chunks), after, fault
        )

    @rule(draw=seeds, fault=faults)
    def append(self, draw, fault):
        rng, after, end = np.random.default_rng(draw), copy.deepcopy(self.table), self.table.periods
        new = after.receive(rng, after.some_units(rng), range(end, end + rng.integers(1, 5)), end)
        self.write(lambda: tw.append_panel(new, self.store), after, fault)

    @rule(draw=seeds, fault=faults)
    def update(self, draw, fault):
        rng, after, end = np.random.default_rng(draw), copy.deepcopy(self.table), self.table.periods
        after.edition = uuid.uuid4()
        added = [f"u{len(after.adoptions) + i}" for i in range(rng.integers(3))]
        times = [*set(rng.integers(end, size=3).tolist()), *range(end, end + rng.integers(3))]
        new = after.receive(rng, after.some_units(rng) + added, times, 0)
        self.write(lambda: tw.update_panel(new, self.store), after, fault)

    @rule()
    def open(self):
        self.opened = [*self.opened[-1:], (tw.open_panel(self.store), self.table)]

    @invariant()
    def what_was_opened_never_changes(self):
        for panel, table in self.opened:
            try:
                xr.testing.assert_identical(panel.compute(), table.panel())
            except tw.TwsfError as error:
                assert "open_panel again" in str(error) and table.edition != self.table.edition


pytestmark = pytest.mark.slow
TestStore = Store.TestCase
TestStore.settings = settings(max_examples=10, stateful_step_count=12, deadline=None, database=None)
