"""The variables of a result: their axes, their types, and what stands where there is no value."""

from typing import Any, NamedTuple

import numpy as np

from twsf_xr.intervals.protocol import SIDE_NAMES
from twsf_xr.prepare.settings import Settings


class Field(NamedTuple):
    dims: tuple[str, ...]
    blank: Any

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(object if isinstance(self.blank, str) else type(self.blank))


NUMBER, COUNT, TEXT, PATH = Field((), np.nan), Field((), 0), Field((), ""), Field(("lead",), np.nan)
ARM_RECORD = {
    **dict.fromkeys(("lags", "unit_rank", "time_rank"), COUNT),
    "windows": TEXT,
    "n_donors": COUNT,
    **dict.fromkeys(("donors", "left_out", "unit_window", "time_window"), TEXT),
    **dict.fromkeys(("donors_filled", "stale"), COUNT),
}
MODEL_RECORD = {
    "twsf_weight": NUMBER,
    "weighed_on": TEXT,
    "launch_donors": COUNT,
    "last_reported": TEXT,
}
SCALE_RECORD = {"transform": TEXT, "floor": NUMBER, "ceiling": NUMBER}
OF_EACH_TARGET = {"status": TEXT, "flags": TEXT, "filled": COUNT}


def interval_fields(contrast: bool) -> dict[str, Field]:
    names = ["estimate", "std_error", "lower", "upper"]
    if contrast:
        ends = ("", "_std_error", "_lower", "_upper")
        names += [side + end for side in SIDE_NAMES for end in ends]
        names += ["relative", "relative_lower", "relative_upper"]
    return dict.fromkeys(names, PATH)


def target_fields(settings: Settings, contrast: bool) -> dict[str, Field]:
    """What there is for each target."""
    fields = interval_fields(contrast)
    if settings.wanted.covariance:
        fields["covariance"] = Field(("lead", "other_lead"), np.nan)
    if not settings.twsf.plugin:
        totals = ["total_own_error", "total_shared_error"] + ["total_untreated"] * (not contrast)
        fields |= dict.fromkeys(totals, PATH if contrast else NUMBER)
    return fields | OF_EACH_TARGET


def record_fields(contrasts: list[tuple[int, ...]], control: int) -> dict[str, Field]:
    """What there is for each fit."""
    fields: dict[str, Field] = {"twsf_weight": Field((), 0.0)}
    for contrast in contrasts:
        for prefix, state in zip(("", "reference_"), contrast, strict=False):
            if state == control:
                fields |= dict.fromkeys(("control_lags", "control_rank", "control_units"), COUNT)
            else:
                fields |= {prefix + n: field for n, field in (ARM_RECORD | MODEL_RECORD).items()}
    return fields | SCALE_RECORD | {"dof": NUMBER, "n_mended": COUNT}


def trait_fields() -> dict[str, Field]:
    names = ("trait_effect", "trait_effect_lower", "trait_effect_upper", "trait_step")
    return dict.fromkeys(names, Field(("trait",), np.nan))


def blank_arrays(
    fields: dict[str, Field], shape: tuple[int, ...], sizes: dict[str, int], filled: bool = True
) -> dict[str, Any]:
    """A dimension that has none of the ``sizes`` is one long, and is dropped from the result."""
    arrays = {
        n: np.empty(shape + tuple(sizes.get(dim, 1) for dim in f.dims), f.dtype)
        for n, f in fields.items()
    }
    for name, field in fields.items() if filled else ():
        arrays[name].fill(field.blank)
    return arrays
