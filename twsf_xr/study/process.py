"""The paper's data-generating process on plain arrays, for Monte Carlo work.

``Process`` holds the options, ``Latent`` one draw of the factors, and ``Replication`` one draw of
the noise on those. One ``Latent`` serves many replications, and one ``Replication`` every size::

    latent = Latent(Process(), seed=0, index=3)
    sample = Replication(latent, 7).sample(n=50)
    truth = latent.truth(horizon=10)

Times are positions in the largest panel, so position ``i`` is the paper's ``t = i + 1``. Units come
in groups: group ``s`` holds the donors that adopt state ``s``, and group 0 the targets.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from twsf_xr.errors import InfeasibleError, TwsfError

Floats = NDArray[np.float64]

TARGETS = CONTROL = 0
PAPER_SIZE = 150
_RANK, _HARMONICS = 4, 8
_POOL, _MIXED = 25, 8
_PAPER_HORIZON = 10
_BOUND = 0.8

# Random numbers come in tiles, each with a seed of its own. A cell's value then does not depend on
# what else is asked for, and tiles that nobody observes are never drawn. Changing a tile's size
# changes every simulated number.
_TILE_UNITS = 1024
_TILE_DONOR_CONTROL, _TILE_TARGET_CONTROL, _TILE_FUTURE = 50, 286, 16
_FACTORS, _NOISE_SIZES, _DELAYS, _NOISE = range(4)


def require_count(name: str, value: object, least: int) -> None:
    """Refuse anything but a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise TwsfError(f"`{name}` must be a whole number of at least {least}, not {value!r}.")


def largest_size(n: int, n_max: int | None) -> int:
    """The size that a panel of size ``n`` is cut from."""
    require_count("n", n, _RANK)
    return max(n, PAPER_SIZE) if n_max is None else n_max


def treated_periods(n: int) -> int:
    """The paper's T₁(n)."""
    return 8 * (n + _PAPER_HORIZON)


@dataclass(frozen=True, eq=False)
class Process:
    """The options of ``simulate`` that do not depend on the size, with ``arms`` as a count."""

    n_max: int = PAPER_SIZE
    loadings: int | ArrayLike = 0
    sigma: float = 0.1
    autocorrelation: float = 0.0
    tail_dof: float | None = None
    noise_spread: float = 0.0
    stagger: int = 0
    arms: int = 1
    targets: int = 1

    def __post_init__(self) -> None:
        for name, least in (("n_max", _POOL), ("stagger", 0), ("arms", 1), ("targets", 1)):
            require_count(name, getattr(self, name), least)
        for name in ("sigma", "noise_spread"):
            self._require_number(name, "zero or more", above=-np.finfo(float).tiny)
        self._require_number("autocorrelation", "strictly between -1 and 1", above=-1, below=1)
        if self.tail_dof is not None:
            self._require_number("tail_dof", "above 2, or None for Gaussian noise", above=2)
        _ = self.state_loadings  # Refuses bad loadings here, and not later on a worker.

    def _require_number(self, name: str, rule: str, above: float, below: float = np.inf) -> None:
        value = getattr(self, name)
        if not (isinstance(value, Real) and above < float(value) < below):
            raise TwsfError(f"`{name}` must be a finite number, {rule}; got {value!r}.")

    @cached_property
    def state_loadings(self) -> Floats:
        """A₀, A₁, ... over (state, factor, harmonic)."""
        one, every = (_RANK, _HARMONICS), (self.arms + 1, _RANK, _HARMONICS)
        if isinstance(self.loadings, Integral):
            require_count("loadings", self.loadings, 0)
            arms = np.random.default_rng(int(self.loadings)).standard_normal((self.arms, *one))
        else:
            try:
                given = np.array(self.loadings, dtype=float)
            except (TypeError, ValueError):
                given = np.empty(0)
            fits = given.shape == every or (given.shape == one and self.arms == 1)
            if not (fits and np.isfinite(given).all() and given.any()):
                raise TwsfError(
                    f"`loadings` must be an integer seed, or {self.arms + 1} arrays of 4 x 8 (for "
                    "control, then each arm), or with one arm its 4 x 8 array alone; all finite "
                    "and not all zero."
                )
            if given.shape == every:
                return given
            arms = given[None]
        control = arms[:1].copy()
        control[..., :2] = 0
        return np.concatenate([control, arms])

    @property
    def end(self) -> int:
        """The position just past the origin, which all sizes share."""
        return self.n_max + treated_periods(self.n_max)

    def history(self, n: int) -> range:
        """The observed times at size ``n``. The first donor adopts after ``n`` of them."""
        require_count("n", n, _RANK)
        if n > self.n_max:
            raise InfeasibleError(f"n = {n} is above n_max = {self.n_max}. Raise `n_max` to {n}.")
        if self.stagger >= treated_periods(n):
            raise InfeasibleError(
                f"With stagger = {self.stagger} the last donor would adopt after the origin. "
                f"At n = {n}, `stagger` can be at most {treated_periods(n) - 1}."
            )
        return range(self.end - treated_periods(n) - n, self.end)

    def future(self, horizon: int) -> range:
        """The times to be forecast."""
        require_count("horizon", horizon, 1)
        return range(self.end, self.end + horizon)

    def basis(self, times: range) -> Floats:
        """The paper's b(t) over (harmonic, time)."""
        periods = np.array([8 * (self.end + _PAPER_HORIZON), 12, 37, 91])
        angles = np.outer(2 * np.pi / periods, np.arange(times.start, times.stop) + 1)
        angles[0] -= np.pi / 3
        return np.stack([np.sin(angles), np.cos(angles)], axis=1).reshape(_HARMONICS, -1)


class Latent:
    """One latent panel: the factors, each unit's size of noise, and the order of adoption."""

    def __init__(self, process: Process, seed: int = 0, index: int = 0) -> None:
        require_count("seed", seed, 0)
        require_count("latent", index, 0)
        self.process, self._seed, self._index = process, seed, index
        self._donors = np.ones((process.arms, process.n_max, _RANK))
        for group, factors in enumerate(self._donors, start=1):
            draws = self.generator(_FACTORS, group).standard_normal((process.n_max, _RANK - 1))
            factors[:, 1:] = (draws - draws.mean(axis=0)) / draws.std(axis=0)
        raw = process.state_loadings @ process.basis(range(process.end + _PAPER_HORIZON))
        # Targets are convex combinations of donors, so the donors alone set the bound.
        signal = self._donors.reshape(-1, _RANK) @ raw
        self._scale = _BOUND / max(signal.max(), -signal.min())
        self._time_factors = self._scale * raw
        self._target_tile = (-1, np.empty((0, _RANK)))
        self._signals: dict[tuple[int, int, range, range], Floats] = {}

    def generator(self, *key: int) -> np.random.Generator:
        """The stream of random numbers that ``key`` names within this latent panel."""
        seeds = np.random.SeedSequence(self._seed, spawn_key=(self._index, *key))
        return np.random.Generator(np.random.SFC64(seeds))

    def unit_factors(self, group: int, units: range) -> Floats:
        """The paper's u over (unit, factor)."""
        if group != TARGETS:
            return self._donors[group - 1, units.start : units.stop]
        parts = [self._target_factors(tile)[kept] for tile, kept, _ in _tiles(units, _TILE_UNITS)]
        return np.concatenate(parts)

    def _target_factors(self, tile: int) -> Floats:
        held, factors = self._target_tile
        if held != tile:
            count = min(_TILE_UNITS, self.process.targets - tile * _TILE_UNITS)
            stream = self.generator(_FACTORS, TARGETS, tile)
            draws = stream.standard_exponential((count, _POOL + _MIXED))
            chosen = draws[:, :_POOL].argsort(axis=1)[:, :_MIXED]
            # Exponentials over their sum are Dirichlet(1, ..., 1).
            weights = draws[:, _POOL:] / draws[:, _POOL:].sum(axis=1, keepdims=True)
            factors = np.einsum("ud,udf->uf", weights, self._donors[0][chosen])
            self._target_tile = (tile, factors)
        return factors

    def signal(self, group: int, state: int, units: range, times: range) -> Floats:
        """Expected outcomes over (unit, time)."""
        if times.stop <= self._time_factors.shape[-1]:
            time_factors = self._time_factors[state, :, times.start : times.stop]
        else:
            loadings = self.process.state_loadings[state]
            time_factors = self._scale * (loadings @ self.process.basis(times))
        return self.unit_factors(group, units) @ time_factors

    def kept_signal(self, *cells: *tuple[int, int, range, range]) -> Floats:
        """``signal``, computed once for all replications."""
        if cells not in self._signals:
            self._signals[cells] = self.signal(*cells)
        return self._signals[cells]

    def truth(self, horizon: int, state: int = 1) -> Floats:
        """The targets' expected outcomes under ``state``, over (target, lead)."""
        targets = range(self.process.targets)
        return self.signal(TARGETS, state, targets, self.process.future(horizon))

    def noise_sizes(self, group: int, units: range) -> Floats | float:
        """Standard deviations of the noise over (unit, 1), or one for all."""
        sigma, spread = self.process.sigma, self.process.noise_spread
        if not spread:
            return sigma
        draws = [
            self.generator(_NOISE_SIZES, group, tile).standard_normal(kept.stop)[kept]
            for tile, kept, _ in _tiles(units, _TILE_UNITS)
        ]
        # The shift keeps the expected variance at sigma².
        return sigma * np.exp(spread * np.concatenate(draws) - spread**2)[:, None]

    def adoption(self, group: int, n: int) -> NDArray[np.int64]:
        """The first treated time of each of an arm's ``n`` donors."""
        stagger = self.process.stagger
        delays = self.generator(_DELAYS, group).integers(stagger + 1, size=self.process.n_max)
        delays[:2] = 0, stagger  # Every size then spans the whole roll-out.
        return self.process.history(n)[n] + delays[:n]


class Sample(NamedTuple):
    """What the paper's estimator reads, each over (unit, time). Do not write to these."""

    donors_pre: Floats
    """Before the first donor adopts."""
    targets_pre: Floats
    donors_post: Floats
    """From the last donor's adoption to the origin."""


class Replication:
    """One draw of the noise on a latent panel, shared by every size that is cut from it."""

    def __init__(self, latent: Latent, index: int = 0) -> None:
        require_count("replication", index, 0)
        self.latent, self._process, self._index = latent, latent.process, index
        self._largest: dict[int, tuple[Floats, Floats]] = {}

    def sample(self, n: int, state: int = 1) -> Sample:
        """Cut the windows of size ``n``, with the donors of one arm."""
        process = self._process
        history = process.history(n)
        pre = history[:n]
        if state not in self._largest:
            treated = range(process.n_max, process.end)
            self._largest[state] = (
                self._window(state, state, range(process.n_max), treated),
                self._window(TARGETS, CONTROL, range(process.targets), range(process.end)),
            )
        donors, targets = self._largest[state]
        return Sample(
            self._window(state, CONTROL, range(n), pre),
            targets[:, pre.start : pre.stop],
            donors[:n, pre.stop + process.stagger - process.n_max :],
        )

    def realised(self, horizon: int, state: int = 1) -> Floats:
        """The targets' outcomes under ``state`` with their noise, over (target, lead)."""
        targets = range(self._process.targets)
        return self.outcomes(TARGETS, state, targets, self._process.future(horizon))

    def observed(self, group: int, units: range, n: int) -> Floats:
        """Part of the panel of size ``n`` over (state, unit, time); NaN where unobserved."""
        history = self._process.history(n)
        values = np.full((self._process.arms + 1, len(units), len(history)), np.nan)
        if group == TARGETS:
            values[CONTROL] = self.outcomes(group, CONTROL, units, history)
            return values
        adoption = self.latent.adoption(group, n)[units.start : units.stop, None]
        treated = np.array(history) >= adoption
        last = n + self._process.stagger
        values[CONTROL, :, :last] = self.outcomes(group, CONTROL, units, history[:last])
        values[group, :, n:] = self.outcomes(group, group, units, history[n:])
        values[CONTROL, treated] = values[group, ~treated] = np.nan
        return values

    def outcomes(self, group: int, state: int, units: range, times: range) -> Floats:
        """Signal plus noise over (unit, time), at times when the units can be in ``state``."""
        values = self._noise(group, state, units, times)
        values += self.latent.signal(group, state, units, times)
        return values

    def _window(self, group: int, state: int, units: range, times: range) -> Floats:
        values = self._noise(group, state, units, times)
        values += self.latent.kept_signal(group, state, units, times)
        return values

    def _noise(self, group: int, state: int, units: range, times: range) -> Floats:
        noise = self._standard_noise(group, state, units, times)
        noise *= self.latent.noise_sizes(group, units)
        return noise

    def _standard_noise(self, group: int, state: int, units: range, times: range) -> Floats:
        process = self._process
        if state == CONTROL:
            first, width = 0, _TILE_TARGET_CONTROL if group == TARGETS else _TILE_DONOR_CONTROL
        elif state == group:
            first, width = process.n_max, process.end - process.n_max
        else:
            first, width = process.end, _TILE_FUTURE
        steps = range(times.start - first, times.stop - first)
        if not (rho := process.autocorrelation):
            return self._shocks((group, state), units, steps, width)
        from scipy.signal import lfilter  # Slow to import, and seldom needed.

        shocks = self._shocks((group, state), units, range(steps.stop), width)
        shocks[:, 1:] *= np.sqrt(1 - rho**2)
        return lfilter([1.0], [1.0, -rho], shocks)[:, steps.start :]

    def _shocks(self, key: tuple[int, int], units: range, steps: range, width: int) -> Floats:
        shocks, dof = np.empty((len(units), len(steps))), self._process.tail_dof
        for row, kept_units, rows in _tiles(units, _TILE_UNITS):
            for column, kept_steps, columns in _tiles(steps, width):
                stream = self.latent.generator(_NOISE, self._index, *key, row, column)
                shape, place = (kept_units.stop, width), shocks[rows, columns]
                if dof is not None:
                    tile = stream.standard_t(dof, shape)
                    place[:] = tile[kept_units, kept_steps] * np.sqrt(1 - 2 / dof)
                elif place.shape == shape and place.flags.c_contiguous:
                    stream.standard_normal(out=place)
                else:
                    place[:] = stream.standard_normal(shape)[kept_units, kept_steps]
        return shocks


def _tiles(span: range, size: int) -> Iterator[tuple[int, slice, slice]]:
    """Each tile that ``span`` meets, with the overlap as a slice of the tile and of the span."""
    for tile in range(span.start // size, -(-span.stop // size)):
        corner = tile * size
        start, stop = max(span.start, corner), min(span.stop, corner + size)
        yield (
            tile,
            slice(start - corner, stop - corner),
            slice(start - span.start, stop - span.start),
        )
