"""The values that ``model=`` takes. A new model is one line here."""

from collections.abc import Callable

from twsf_xr.models import blend
from twsf_xr.models.interface import Evidence, Model
from twsf_xr.models.launch import LaunchModel

MODELS: dict[str, Callable[[Evidence], Model]] = {
    "auto": blend.auto,
    "twsf": blend.twsf,
    "launch": LaunchModel,
}
WITH_UNIT_WEIGHTS = ("auto", "twsf")
"""The models for which TWSF's windows are planned and read."""
