"""Cutting series into the examples from which a time rule is learnt."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from twsf_xr.core.arrays import Floats, Ints


def page_blocks(series: Floats, length: int, reserve: int = 1) -> Floats:
    """Disjoint blocks from the start, as (unit, block, length), less the last ``reserve``."""
    count = max(series.shape[1] // length - reserve, 0)
    return series[:, : count * length].reshape(len(series), count, length)


def training_blocks(series: Floats, starts: Ints, length: int, windows: str) -> Floats:
    """One example to a row, from each series' own start: the transposed Page matrix."""
    parts = []
    distinct = np.unique(starts)
    for start in distinct:
        own = series[:, start:] if len(distinct) == 1 else series[starts == start, start:]
        if windows == "page":
            parts.append(page_blocks(own, length).reshape(-1, length))
        elif own.shape[1] >= length:
            parts.append(sliding_window_view(own, length, axis=1).reshape(-1, length))
    return parts[0] if len(parts) == 1 else np.concatenate([np.empty((0, length)), *parts])


def count_blocks(spans: Ints, length: int, windows: str) -> int:
    """How many rows ``training_blocks`` gives for series this long."""
    counts = spans // length - 1 if windows == "page" else spans - length + 1
    return int(np.maximum(counts, 0).sum())
