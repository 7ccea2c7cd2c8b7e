"""Warnings that reach the caller, from this process or from a worker."""

import sys

from twsf_xr.errors import TwsfWarning, warn_caller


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
    warn_caller(message)
