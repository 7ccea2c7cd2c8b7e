"""Ways round the slow output that a test is not about."""

from unittest.mock import patch

from cli_helpers import success

from twsf_xr.cli.delivery import Delivery


def delivered(command):
    """The result that a command made, neither summarised nor saved."""
    with patch.object(Delivery, "take", autospec=True) as take:
        success(command)
    return take.call_args.args[1]
