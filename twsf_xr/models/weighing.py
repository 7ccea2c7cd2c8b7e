"""From how candidates erred to the share that each gets in an average."""

import numpy as np

from twsf_xr.numerics.arrays import Floats

# A candidate with less weight than this is not worth computing.
_NEGLIGIBLE = 1e-4
# A model's weight falls as its error to the power of this times the root of the donors. Donors
# share their dates and their controls, so more than so many add no evidence.
EVIDENCE, MOST_DONORS = 2.5, 64


def weigh(losses: Floats, sharpness: float, prior: Floats | float = 1.0) -> Floats:
    """A share falls as its loss to the power of ``sharpness``. An untested candidate gets none."""
    tested = np.isfinite(losses)
    if not tested.any():
        return normalise(prior * np.ones(len(losses)))
    # Losses this far below the largest are rounding, and must not pass for evidence.
    logs = np.log(np.where(tested, losses, np.inf) + 1e-9 * losses[tested].max() + 1e-13)
    return normalise(prior * np.exp(-sharpness * (logs - logs.min())))


def weigh_models(losses: Floats, donors: int) -> Floats:
    """The one rule among the launch model and the forms of TWSF, from their held-out errors."""
    return weigh(losses, EVIDENCE * np.sqrt(min(donors, MOST_DONORS)))


def normalise(shares: Floats, averaging: bool = True, least: float = _NEGLIGIBLE) -> Floats:
    """Weights that sum to one: spread over the good candidates, or all on the best."""
    if not averaging:
        return (np.arange(len(shares)) == shares.argmax()).astype(float)
    shares = np.where(shares < least * shares.sum(), 0.0, shares)
    return shares / shares.sum()
