"""How a panel is cut up: into a store's chunks, and into slabs that fit in memory."""

from collections.abc import Hashable, Iterator, Mapping
from math import prod
from numbers import Integral

from twsf_xr.errors import TwsfError, listed
from twsf_xr.panel.layout import DIMS

_UNITS, _PERIODS, _MOST_PERIODS = 16384, 64, 1024
# Below this many cells, opening a chunk costs more than reading it.
_FEWEST_CELLS = 2**17
# Blosc compresses less than 2 GiB at a time.
_MOST_CELLS = 2**27
CELLS_IN_MEMORY = 2**24


def choose_chunks(sizes: Mapping[Hashable, int], asked: Mapping[str, int] | None) -> list[int]:
    """One state, many units and a short span of time: what a fit reads and an append rewrites."""
    chunks: dict[Hashable, int] = {"state": 1, "unit": min(sizes["unit"], _UNITS)}
    chunks["time"] = min(max(_FEWEST_CELLS // chunks["unit"], _PERIODS), _MOST_PERIODS)
    for dim in (dim for dim in sizes if dim not in DIMS):
        chunks[dim] = min(max(_FEWEST_CELLS // prod(chunks.values()), 1), sizes[dim])
    if asked is not None:
        free = [dim for dim in sizes if dim != "state"]
        if not isinstance(asked, Mapping) or not all(
            isinstance(size, Integral)
            and (size == -1 or int(size) > 0)
            and (dim in free or (dim, size) == ("state", 1))
            for dim, size in asked.items()
        ):
            raise TwsfError(
                f"`chunks` must map some of {listed(free)} to a positive length, or to -1 for "
                f"all, as in {{'unit': 4096, 'time': 32}}; got {asked!r}."
            )
        chunks |= {dim: sizes[dim] if size == -1 else int(size) for dim, size in asked.items()}
    if (cells := prod(chunks.values())) > _MOST_CELLS:
        raise TwsfError(f"`chunks` gives {cells:,} cells a chunk. Stay below {_MOST_CELLS:,}.")
    return [chunks[dim] for dim in sizes]


def unit_slabs(sizes: Mapping[Hashable, int]) -> Iterator[slice]:
    """Runs of units whose outcomes fit in memory."""
    units = sizes["unit"]
    step = max(CELLS_IN_MEMORY * units // max(prod(sizes.values()), 1), 1)
    return (slice(start, min(start + step, units)) for start in range(0, units, step))
