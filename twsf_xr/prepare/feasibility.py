"""Whether a time rule can be learnt from spans this long, and if not, what would do."""

from dataclasses import replace

from twsf_xr.errors import InfeasibleError
from twsf_xr.models.rules.candidates import Candidate, RuleSettings, count_blocks, rule_grid
from twsf_xr.models.rules.validation import WARM_UP
from twsf_xr.numerics.arrays import Ints


def feasible_grid(
    spans: Ints,
    recent: int,
    borrowed: int,
    settings: RuleSettings,
    kind: str,
    names: tuple[str, str],
) -> list[Candidate]:
    """The candidate rules, or an error with the numbers that would work.

    ``spans`` are the lengths to learn from, and ``recent`` that of the stretch to forecast from.
    ``kind`` and ``names`` say what the periods, the lags and the rank are called.
    """
    longest = min(recent, max(int(WARM_UP * (recent + borrowed)), 1))
    if isinstance(settings.rank, int):
        longest = min(recent, max(longest, settings.rank))
    fits = settings.lags is None or settings.lags <= recent
    if fits and (grid := rule_grid(spans, longest, settings)):
        return grid

    lags_name, rank_name = names
    windows, periods = settings.windows[0], int(spans.max())
    rank = settings.rank if isinstance(settings.rank, int) else 1
    lags = settings.lags or min(rank, recent)
    examples = count_blocks(spans, lags + settings.steps, windows)
    if fits and (examples or settings.lags is None) and rank > 1:
        raise InfeasibleError(
            f"{rank_name}={rank} is above its bound of {min(lags, examples)}: the rule has {lags} "
            f"lags and {examples} examples, from {periods} {kind} periods. Lower it."
        )
    blocks = 2 if windows == "page" else 1
    largest = min(periods // blocks - settings.steps, recent)
    need = f"{lags_name}={lags} needs {blocks * (lags + settings.steps)} {kind} periods"
    if largest >= 1:
        way_out = f"The largest `{lags_name}` that fits is {largest}."
    else:
        way_out = f"No `{lags_name}` fits: use a later origin, or donors that adopted earlier."
    if settings.steps > 1:
        need = f"The direct method is infeasible: with a horizon of {settings.horizon}, {need}"
        if fits and rule_grid(spans, longest, replace(settings, direct=False)):
            way_out = f"method='recursive' is feasible. {way_out}"
    raise InfeasibleError(f"{need}, and there are only {min(periods, recent)}. {way_out}")
