"""One call: its cases, their fits, and the arrays that come of them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from twsf_xr.analysis.arm_plan import ArmPlan
from twsf_xr.analysis.evidence import Names
from twsf_xr.analysis.fields import Field
from twsf_xr.analysis.fitting import Context, fit_case
from twsf_xr.analysis.plan import Case, Planner
from twsf_xr.analysis.request import Request
from twsf_xr.analysis.runner import Layer, runner_for
from twsf_xr.analysis.slab import Slab
from twsf_xr.core.arrays import Ints, Span
from twsf_xr.errors import InfeasibleError, TwsfError, listed
from twsf_xr.panel.layout import Layout


class Job:
    """What every analysis needs: a planner, a runner, and a way to label what they make."""

    def __init__(
        self,
        panel: xr.DataArray,
        layout: Layout,
        request: Request,
        options: Mapping[str, Any],
        origins: Ints,
    ) -> None:
        self.panel, self.layout, self.request = panel, layout, request
        self.planner = Planner(layout, request, options, origins)
        self.runner = runner_for(panel)

    def context(self, strict: bool, warns: bool = True) -> Context:
        layout = self.layout
        adopters = np.flatnonzero(layout.adopted < len(layout.calendar.times))
        names = Names(layout.calendar, adopters, layout.units[adopters])
        return Context(self.request, names, layout.control, strict, warns)

    def evidence(
        self, cases: Sequence[Case], also: Mapping[int, tuple[Ints, Span]] | None = None
    ) -> dict[Layer, Any]:
        """For each layer, the slabs by state of all that these cases learn from, read once."""
        wanted = {state: [need] for state, need in (also or {}).items()}
        for case in cases:
            needs = [(self.layout.control, case.pool, (0, case.origin + 1))] if case.sides else []
            for side in case.sides:
                if isinstance(side, ArmPlan):
                    needs.append((self.layout.control, side.donors, side.pre))
                    needs.append((side.state, side.donors, (side.post[0], case.origin + 1)))
            for state, units, span in needs:
                if len(units):
                    wanted.setdefault(state, []).append((units, span))
        reads = [
            (state, np.unique(np.concatenate([u for u, _ in needs])), [span for _, span in needs])
            for state, needs in wanted.items()
        ]
        runner = self.runner
        return {
            layer: runner.call(_by_state, list(wanted), *(runner.gather(layer, *r) for r in reads))
            for layer in runner.layers
        }

    def fits(self, cases: Sequence[Case], strict: bool) -> dict[Layer, list[Any]]:
        context = self.context(strict)
        return {
            layer: [self.runner.call(fit_case, context, case, slabs) for case in cases]
            for layer, slabs in self.evidence(cases).items()
        }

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
            variables[name] = xr.Variable(tuple(chunks), data, encoding=encoding, fastpath=True)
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
        described = {"kind": kind, **self.request.attrs, **attrs}
        described |= {"outcome": str(panel.name)} if panel.name is not None else {}
        described |= {"timezone": zone} if zone else {}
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


def require_feasible(cases: Sequence[Case], strict: bool) -> None:
    """Raise the latest fault, if any is one too many."""
    faults = [case for case in cases if case.fault]
    if faults and (strict or len(faults) == len(cases)):
        raise InfeasibleError(max(faults, key=lambda case: case.origin).fault)


def _by_state(states: list[int], *slabs: Slab) -> dict[int, Slab]:
    return dict(zip(states, slabs, strict=True))


def _encoding(field: Field) -> dict[str, Any]:
    if field.dtype == object:
        # Without a type to store them as, to_zarr would compute the whole result to find one.
        return {"dtype": np.dtypes.StringDType()}
    # Forecasts hardly compress, and trying takes longer than making them.
    return {"compressors": None} if field.dims else {}
