"""The arguments that every analysis shares with ``forecast``."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal, TypedDict

from numpy.typing import ArrayLike

Labels = Hashable | Iterable[Hashable]
RankOption = int | float | Literal["auto", "energy", "gavish-donoho", "universal"]
Step = bool | Literal["auto"]
Groups = Mapping[Any, Iterable[Hashable] | Mapping[Any, float]]

STEPS = (
    "own_spans",
    "fill_gaps",
    "centring",
    "scaling",
    "borrowing",
    "damping",
    "averaging",
    "anchoring",
)
"""Each step beyond the paper has an argument of its own."""


class Options(TypedDict, total=False):
    """See ``forecast``, which holds their meanings and defaults."""

    targets: Labels | None
    donors: Labels | None
    state: str | Sequence[str]
    origin: Any
    pre: slice | None
    post: slice | None
    method: Literal["recursive", "direct"]
    lags: int | Literal["auto"]
    unit_rank: RankOption
    time_rank: RankOption
    windows: Literal["auto", "page", "overlapping"]
    estimand: Literal["path", "cumulative", "mean"] | ArrayLike
    level: float
    interval: Literal["confidence", "prediction"]
    inference: Literal["calibrated", "plugin"]
    controls: Labels | None
    control_lags: int | Literal["auto"]
    control_rank: RankOption
    groups: Groups | None
    aggregate: Literal["total", "mean"]
    simultaneous: bool
    covariance: bool
    own_spans: Step
    fill_gaps: Step
    centring: Step
    scaling: Step
    borrowing: Step
    damping: Step
    averaging: Step
    anchoring: Step
