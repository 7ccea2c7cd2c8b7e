"""One call on one panel: what it reads, and how the arrays that it makes are labelled."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from twsf_xr._version import __version__
from twsf_xr.engine.runner import Layer, runner_for
from twsf_xr.engine.variables import Field
from twsf_xr.errors import TwsfError, listed
from twsf_xr.numerics.arrays import Ints, Span
from twsf_xr.panel.labels import as_variable
from twsf_xr.panel.layout import Layout
from twsf_xr.panel.period_names import period_of_times
from twsf_xr.prepare.cases import Need
from twsf_xr.prepare.known_ahead import known_ahead
from twsf_xr.prepare.slabs import Outcomes, Slab


class Job:
    def __init__(
        self,
        given: Any,
        layout: Layout,
        periods: int,
        attrs: Mapping[str, Any],
        spreads: bool = False,
    ) -> None:
        """Holidays and covariates must cover so many ``periods``.

        If it ``spreads``, its independent steps go to a cluster even from a panel in memory.
        """
        self.panel, self.layout = given.panel, layout
        self.known = known = known_ahead(layout, given.holidays, given.covariates, periods)
        self.attrs = {**attrs, "twsf_version": __version__, **(known.attrs if known else {})}
        self.runner = runner_for(self.panel, spreads)

    def read(self, needs: Iterable[Need]) -> dict[Layer, Any]:
        """For each layer, the ``Outcomes`` that hold all of these, read once."""
        wanted: dict[int, list[tuple[Ints, Span]]] = {}
        for state, units, span in needs:
            if len(units):
                wanted.setdefault(state, []).append((units, span))
        reads = [
            (state, _union([units for units, _ in each]), [span for _, span in each])
            for state, each in wanted.items()
        ]
        runner, units = self.runner, _union([units for _, units, _ in reads] * bool(self.known))
        regressors = units, *self._regressors(units)
        return {
            layer: runner.call(
                _outcomes,
                self.layout.control,
                list(wanted),
                *regressors,
                *(runner.gather(layer, *each) for each in reads),
            )
            for layer in runner.layers
        }

    def read_chunk(
        self,
        layer: Layer,
        chunk: int,
        units: Callable[[], Ints],
        spans: Mapping[int, Sequence[Span]],
    ) -> Any:
        """One chunk's ``Outcomes`` over each state's ``spans``, as an argument for one step.

        Its ``units`` are worked out only if each has covariates of its own.
        """
        own = units() if self.known and self.known.own is not None else np.zeros(0, int)
        slabs = (self.runner.view(layer, state, chunk, times) for state, times in spans.items())
        return self.runner.inline(
            _outcomes, self.layout.control, list(spans), own, *self._regressors(own), *slabs
        )

    def _regressors(self, units: Ints) -> tuple[Any, Any]:
        """Those that all units share, and these units' own, as arguments for a step."""
        if self.known is None:
            return None, None
        own = self.known.own
        return self.known.shared, None if own is None else self.runner.rows(own, units)

    def variables(
        self,
        blocks: dict[Layer, Any],
        fields: Mapping[str, Field],
        axes: Mapping[str, tuple[int, ...]],
        sizes: Mapping[str, int],
    ) -> dict[str, xr.Variable]:
        """Label the entries of ``blocks``.

        Every field lies along the further dimensions, then ``axes`` in the chunks given, then those
        of its own dimensions that have one of the ``sizes``.
        """
        runner, variables = self.runner, {}
        if taken := [d for d in runner.further if d in {*axes, *sizes, *fields, "lead", "origin"}]:
            raise TwsfError(
                f"The result has its own {listed(taken)}. Rename that dimension of the panel."
            )
        leading = dict(zip(runner.further, [(1,) * n for n in runner.shape], strict=True))
        leading.update(axes)
        for name, field in fields.items():
            chunks = leading | {dim: (sizes[dim],) for dim in field.dims if dim in sizes}
            data = runner.array(blocks, name, list(chunks.values()), field.dtype)
            encoding = _encoding(field) if runner.lazy else None
            variables[name] = as_variable(tuple(chunks), data, encoding=encoding)
        return variables

    def dataset(
        self, kind: str, variables: Mapping[str, Any], coords: Mapping[str, Any], **attrs: Any
    ) -> xr.Dataset:
        panel, zone = self.panel, self.layout.calendar.zone
        further = set(self.runner.further)
        taken = {*variables, *coords, "state", "time", "unit", "adopted", "arm"}
        kept = {
            name: variable
            for name, variable in panel.coords.variables.items()
            if name not in taken and set(variable.dims) <= further
        }
        described = {"kind": kind, **self.attrs, **attrs}
        described |= {"outcome": str(panel.name)} if panel.name is not None else {}
        described |= {"timezone": zone} if zone else {}
        times = self.layout.calendar.times
        # Otherwise its own times show it. A group with several launches has none.
        if times.dtype.kind != "M" or "time" not in coords or coords["time"].isnull().any():
            described["period"] = period_of_times(times.to_numpy(), zone)
        for name, variable in kept.items():
            kept[name] = variable.to_base_variable()
            kept[name].encoding = {}
        return xr.Dataset(variables, {**kept, **coords}, described)

    def times(self, dims: tuple[str, ...], positions: Any) -> xr.Variable:
        """The times at ``positions``, which may lie past the panel's end."""
        calendar = self.layout.calendar
        beyond = max(int(np.max(positions)) + 1 - len(calendar.times), 0)
        attrs = {"timezone": calendar.zone} if calendar.zone else None
        return xr.Variable(dims, calendar.extended(beyond)[positions], attrs)


def _union(units: list[Ints]) -> Ints:
    return np.unique(np.concatenate([np.zeros(0, int), *units]))


def _outcomes(
    control: int, states: list[int], units: Any, shared: Any, own: Any, *slabs: Slab
) -> Outcomes:
    by_state = dict(zip(states, slabs, strict=True))
    return Outcomes(by_state, control, shared, None if own is None else (units, own))


def _encoding(field: Field) -> dict[str, Any]:
    if field.dtype == object:
        # Without a type to store them as, to_zarr would compute the whole result to find one.
        return {"dtype": np.dtypes.StringDType(), "write_empty_chunks": True}
    # Forecasts hardly compress, and trying takes longer than making them.
    return {"compressors": None} if field.dims else {}
