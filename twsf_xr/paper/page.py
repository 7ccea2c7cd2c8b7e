"""The Page matrix: series cut into disjoint blocks."""

from twsf_xr.numerics.arrays import Floats


def page_blocks(series: Floats, length: int, reserve: int = 1) -> Floats:
    """Each series' blocks from its start, as (unit, block, length), less the last ``reserve``."""
    count = max(series.shape[1] // length - reserve, 0)
    return series[:, : count * length].reshape(len(series), count, length)


def page_matrix(series: Floats, length: int) -> Floats:
    """[eq:Zlag.znext]: a row holds L lags, Z_lag, and then what followed them, z_next."""
    return page_blocks(series, length).reshape(-1, length)
