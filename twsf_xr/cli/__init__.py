"""The ``twsf`` command."""

from twsf_xr.cli.commands import main

__all__ = ["main"]
