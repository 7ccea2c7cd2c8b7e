"""Warnings that reach the caller, from this process or from a worker."""

import sys
import warnings
from types import FrameType

from twsf_xr.errors import TwsfWarning


def warn(message: str) -> None:
    """Warn at the first frame outside the package, or on the client if this is a worker."""
    if distributed := sys.modules.get("distributed"):
        try:
            distributed.get_worker()
        except ValueError:
            pass
        else:
            distributed.warn(message, TwsfWarning)
            return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("twsf_xr."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, TwsfWarning, stacklevel=level)
