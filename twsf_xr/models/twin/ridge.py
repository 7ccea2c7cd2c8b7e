"""The twin's weights on the controls: a ridge regression, drawn towards their weighted mean."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from twsf_xr.numerics.arrays import Bools, Floats, ratio, squares


class Ridge:
    """Weights that sum to one, and that match a unit's innovations with the controls'."""

    def __init__(self, innovations: Floats, variances: Floats, penalty: float) -> None:
        """``innovations`` is (control, period). A noisy control, by ``variances``, gets less."""
        self.shares = (1 / variances) / (1 / variances).sum()
        self.spreads, self.centre = np.sqrt(variances), self.shares @ innovations
        self.standard = x = (innovations - self.centre) / self.spreads[:, None]
        self.solved = np.zeros_like(x)
        """(control, period): takes a unit's innovations to its weights."""
        # Variances count the controls' own innovations, so these are near one unless all are alike.
        self._penalty = penalty * (total := squares(x).sum()) / max(min(x.shape), 1)
        if total > 1e-12 * x.size:
            tall = x.shape[0] > x.shape[1]
            gram = x.T @ x if tall else x @ x.T
            gram.flat[:: len(gram) + 1] += self._penalty
            solved = lapack.dposv(gram, x.T if tall else x, lower=1)[1]
            self.solved = solved.T if tall else solved

    def weights(self, innovations: Floats) -> Floats:
        """(unit, control)."""
        return self.shares + (innovations - self.centre) @ self.solved.T / self.spreads

    def weights_without(self, weights: Floats, gone: Bools) -> Floats:
        """What ``weights`` become when each row has lost some controls. Not all may be ``gone``."""
        weights, counts = weights.copy(), gone.sum(axis=1)
        for count in np.unique(counts[counts > 0]).tolist():
            rows = np.flatnonzero(counts == count)
            lost = np.nonzero(gone[rows])[1].reshape(len(rows), count)
            among = self.contrasts[lost[:, None, :], lost[:, :, None]]
            amounts = np.zeros((len(rows), weights.shape[1]))
            solved = np.linalg.solve(among, weights[rows[:, None], lost][..., None])
            np.put_along_axis(amounts, lost, solved[..., 0], axis=1)
            weights[rows] -= amounts @ self.contrasts
        return weights

    @cached_property
    def contrasts(self) -> Floats:
        """(control, control): each one less its twin among them all, itself included."""
        twins = self.shares + self.spreads[:, None] * self.standard @ self.solved.T / self.spreads
        return np.eye(len(twins)) - twins

    @cached_property
    def leverage(self) -> Floats:
        """The weight that each control would have in its own twin."""
        return self.shares + np.vecdot(self.solved, self.standard)

    def left_out(self, values: Floats) -> Floats:
        """Each control's row of ``values``, as its twin made of the other controls has it."""
        centred = values - self.shares @ values
        fitted = self.standard @ (self.solved.T @ (centred / self.spreads[:, None]))
        own, rest = self.leverage[:, None], 1 - self.leverage[:, None]
        return ratio(values - centred + fitted * self.spreads[:, None] - own * values, rest, np.nan)

    @cached_property
    def unfitted(self) -> Floats:
        """Each period's residual over this is what it would be, had the fit not seen it."""
        return 1 - np.einsum("ut,ut->t", self.solved, self.standard)

    def unfitted_without_each(self) -> Floats:
        """(control, period): the same, for the twin of each control."""
        return self.unfitted + ratio(self._penalty * self.solved**2, 1 - self.leverage[:, None])
