"""Which version of a store a panel was opened from, so that saving it back undoes no write."""

import json
import uuid

import xarray as xr

from twsf_xr.errors import TwsfError
from twsf_xr.io.stores.location import Location
from twsf_xr.io.stores.manifest import Manifest

_MARK = "twsf_opened"


def mark_opened(panel: xr.DataArray, location: Location, manifest: Manifest) -> xr.DataArray:
    """In every encoding, since arithmetic drops the panel's own and keeps its coordinates'."""
    mark = json.dumps([location.root, manifest.seal, uuid.uuid4().hex])
    for variable in _variables(panel):
        variable.encoding[_MARK] = mark
    return panel


def check_fresh(panel: xr.DataArray, location: Location, old: Manifest | None) -> str | None:
    """Refuse a panel that predates ``old``. Returns the opening of this store that it is from."""
    found = None
    for mark in {variable.encoding.get(_MARK) for variable in _variables(panel)} - {None}:
        root, seal, opening = json.loads(str(mark))
        if old is None or root != location.root:
            continue
        if seal != old.seal and opening != old.saved_from:
            raise TwsfError(
                f"{location} has been written to since this panel was opened from it, and saving "
                "would undo that. Call open_panel again and redo the change. To go back on "
                "purpose, save panel.drop_encoding()."
            )
        found = opening
    return found


def _variables(panel: xr.DataArray) -> list[xr.Variable]:
    return [panel.variable, *panel.coords.variables.values()]
