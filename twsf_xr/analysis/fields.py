"""The variables of a result: their axes, their types, and what stands where there is no value."""

from typing import Any, NamedTuple

import numpy as np

from twsf_xr.analysis.request import Request
from twsf_xr.core.contrast import SIDE_NAMES


class Field(NamedTuple):
    dims: tuple[str, ...]
    blank: Any

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(object if isinstance(self.blank, str) else type(self.blank))


NUMBER, COUNT, TEXT = Field((), np.nan), Field((), 0), Field((), "")
ARM_RECORD = {
    **dict.fromkeys(("lags", "unit_rank", "time_rank"), COUNT),
    "windows": TEXT,
    "n_donors": COUNT,
    **dict.fromkeys(("donors", "left_out", "unit_window", "time_window"), TEXT),
    **dict.fromkeys(("donors_filled", "stale"), COUNT),
}


def target_fields(request: Request, contrast: bool) -> dict[str, Field]:
    """What there is for each target."""
    names = ["estimate", "std_error", "lower", "upper"]
    if contrast:
        ends = ("", "_std_error", "_lower", "_upper")
        names += [side + end for side in SIDE_NAMES for end in ends]
        names += ["relative", "relative_lower", "relative_upper"]
    fields = dict.fromkeys(names, Field(("lead",), np.nan))
    if request.wanted.covariance:
        fields["covariance"] = Field(("lead", "other_lead"), np.nan)
    return fields | {"status": TEXT, "flags": TEXT, "filled": COUNT}


def record_fields(contrasts: list[tuple[int, ...]], control: int) -> dict[str, Field]:
    """What there is for each fit."""
    fields: dict[str, Field] = {}
    for contrast in contrasts:
        for prefix, state in zip(("", "reference_"), contrast, strict=False):
            if state == control:
                fields |= dict.fromkeys(("control_lags", "control_rank", "control_units"), COUNT)
            else:
                fields |= {prefix + name: field for name, field in ARM_RECORD.items()}
    return fields | {"dof": NUMBER}


def blank_arrays(fields: dict[str, Field], shape: tuple[int, ...], leads: int) -> dict[str, Any]:
    arrays = {}
    for name, field in fields.items():
        arrays[name] = np.empty(shape + (leads,) * len(field.dims), field.dtype)
        arrays[name].fill(field.blank)
    return arrays
