"""Every argument of the analyses, declared and described once.

The functions' help and the command line's flags are made from these classes, and a test keeps each
function's signature in step with its class. ``settings`` checks the values.
"""

# ruff: noqa: RUF009 (`argument` makes a dataclass field)

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, TypeVar

import xarray as xr
from numpy.typing import ArrayLike

T = TypeVar("T")
Labels = Hashable | Iterable[Hashable]
RankOption = int | float | Literal["auto", "energy", "gavish-donoho", "universal"]
Step = bool | Literal["auto"]
Groups = Mapping[Any, Iterable[Hashable] | Mapping[Any, float]]
Window = slice | Sequence[Any] | None
EVERYDAY, MODEL, TWSF, STEP = "everyday", "model", "twsf", "step"


class Unasked(str):
    """A default that can be told from the same word given on purpose."""


def argument(default: T, text: str, topic: str = EVERYDAY) -> T:
    """The first sentence of ``text`` is also the flag's help."""
    return field(default=default, metadata={"text": text, "topic": topic})


def _step(text: str) -> Any:
    return argument("auto", text, STEP)


AUTO: Any = Unasked("auto")
RECURSIVE: Any = Unasked("recursive")


PANEL = (
    "Outcomes over (unit, time, state). Each position along a further dimension is analysed by "
    "itself. If it is backed by dask, so is the result, and nothing is read until that is computed."
)
_LEVEL = "How often the interval should hold the truth."
_CONTROLS = "The untreated units to learn from. By default all of them, whatever `targets` is."
_TRANSFORM = (
    "Whether effects and errors multiply ('log') or add (None). 'auto' goes by the data. Results "
    "are always in the outcome's own units."
)
_GROUPS = (
    "Units that launch together, in place of single targets. It maps each name to its units, or to "
    "their weights, and the result has a `group` dimension."
)
_COVARIATES = (
    "Drivers of the outcome that are known through the horizon. A DataArray or Dataset over "
    "`time`, and perhaps `unit`. They must not themselves respond to the policy."
)
_HOLIDAYS = (
    "A country code such as 'US'. Or a region such as 'US-CA', or a mapping from each holiday's "
    "name to its dates."
)
_NEIGHBOURS = (
    "Which units can affect one another. A mapping from a unit to units, or a table of pairs, and "
    "it goes both ways. An untreated neighbour of an adopter is exposed, and is no control."
)
_WASHOUT = (
    "How many periods after the end of a spell a unit may be a control again. They are left out "
    "of its own past too. By default, the horizon."
)
_LIFT = "The relative lifts to try, such as 0.05 for 5%."
_ESTIMAND = (
    "Each lead's outcome ('path'), the running total ('cumulative') or the running 'mean'. Or one "
    "weight for each lead, which drops the `lead` dimension."
)


@dataclass(frozen=True, eq=False)
class Arguments:
    panel: xr.DataArray = field(metadata={"text": PANEL})
    horizon: int = field(metadata={"text": "How many periods ahead."})
    _: KW_ONLY
    targets: Labels | None = argument(
        None, "The units to forecast. By default, every unit that is untreated at the origin."
    )
    estimand: Literal["path", "cumulative", "mean"] | ArrayLike = argument("path", _ESTIMAND)
    level: float = argument(0.9, _LEVEL)
    interval: Literal["confidence", "prediction"] = argument(
        "confidence", "For the expected outcome, or for the one that will be seen, noise included."
    )
    origin: Any = argument(
        None,
        "The last time that may be read. By default it is the panel's last. A list adds an "
        "`origin` dimension, and a mapping from target to time gives each its own.",
    )
    schedule: Any = argument(
        None,
        "When targets adopt, if not at once. A time after the origin, or a mapping from target to "
        "time. Until then a target is forecast as untreated, and one that is not named stays so.",
    )
    holidays: str | Mapping[str, Any] | None = argument(None, _HOLIDAYS)
    covariates: xr.DataArray | xr.Dataset | None = argument(None, _COVARIATES)
    traits: Any = argument(
        None,
        "What is known of each unit beforehand, such as its size, its format or its dose. A Series "
        "or data frame indexed by unit, or a DataArray or Dataset over `unit`, of numbers or "
        "categories. The lift then differs by them, and the result gains `trait_effect`.",
    )
    duration: int | Mapping[Any, int] | None = argument(
        None,
        "How many periods the policy runs before it ends. One number, or a mapping from target to "
        "number. By default it does not end.",
    )
    neighbours: Any = argument(None, _NEIGHBOURS)
    washout: int | None = argument(None, _WASHOUT)
    state: str | Sequence[str] = argument(
        "treated", "The arm to forecast under, or 'control'. A list adds a `state` dimension."
    )
    groups: Groups | None = argument(None, _GROUPS)
    aggregate: Literal["total", "mean"] = argument("total", "How a group's units are joined.")
    simultaneous: bool = argument(False, "Make the interval a band that holds the whole path.")
    covariance: bool = argument(False, "Add the `covariance` of the errors across leads.")

    model: str = argument(
        AUTO,
        "'twsf', 'launch', or 'auto' to weigh the two. Giving `method`, `lags`, a rank of TWSF's, "
        "`windows`, `pre`, `post`, a step or plug-in inference implies 'twsf', unless this is "
        "given too.",
        MODEL,
    )
    donors: Labels | None = argument(
        None, "The adopters to learn from. By default, all that have enough history.", MODEL
    )
    controls: Labels | None = argument(None, _CONTROLS, MODEL)
    transform: Literal["auto", "log"] | None = argument(AUTO, _TRANSFORM, MODEL)
    bounds: Literal["auto"] | Sequence[float | None] | None = argument(
        AUTO,
        "The least and the most that the outcome can be. Either may be None. 'auto' is a floor of "
        "zero for an outcome that has never been below it.",
        MODEL,
    )
    baseline: Any = argument(
        None,
        "Takes the place of the built-in untreated forecast. A statsforecast model, or a function "
        "from (history, horizon), with history as units × time, to an array of units × horizon.",
        MODEL,
    )

    method: Literal["recursive", "direct"] = argument(
        RECURSIVE, "Repeat a one-step time rule, or fit a rule for each lead.", TWSF
    )
    inference: Literal["calibrated", "plugin"] = argument(
        "calibrated",
        "Intervals from past errors, or from the paper's formula. With 'plugin', `transform` and "
        "`bounds` are off unless given.",
        TWSF,
    )
    lags: int | Literal["auto"] = argument("auto", "The time rule's length, the paper's L.", TWSF)
    unit_rank: RankOption = argument(
        "auto",
        "The unit weights' rank, the paper's k_y. It may also be a share of the spectral energy, "
        "such as 0.95, or a rule: 'energy' (99%), 'gavish-donoho' or 'universal'.",
        TWSF,
    )
    time_rank: RankOption = argument(
        "auto", "The time rule's rank, the paper's k_z. It takes the same forms.", TWSF
    )
    windows: Literal["auto", "page", "overlapping"] = argument(
        "auto",
        "Learn the time rule from the paper's disjoint blocks, or from every window. 'auto' is "
        "tuned with the rest, and is 'page' if nothing is or inference is plug-in.",
        TWSF,
    )
    pre: Window = argument(
        None,
        "The times to learn the unit weights from. A slice or a pair, with both ends included. By "
        "default, until the first donor adopts.",
        TWSF,
    )
    post: Window = argument(
        None, "The times to learn the time rule from. By default, from adoption on.", TWSF
    )
    control_lags: int | Literal["auto"] = argument(
        "auto",
        "The rule's length under control, the paper's L₀. Giving it, or `control_rank`, puts that "
        "rule in place of the built-in untreated forecast.",
        TWSF,
    )
    control_rank: RankOption = argument("auto", "That rule's rank, the paper's k₀.", TWSF)

    own_spans: Step = _step("Learn the time rule from each donor's whole treated span.")
    fill_gaps: Step = _step("Fill missing outcomes.")
    centring: Step = _step("Also try time rules around the recent level.")
    scaling: Step = _step("Keep the largest donors from deciding alone.")
    borrowing: Step = _step("Let untreated history inform the time rule.")
    damping: Step = _step("Restrain a time rule that explodes.")
    averaging: Step = _step("Average the good candidates, in place of taking the best.")
    anchoring: Step = _step("Also run TWSF on the effects, from the target's own level.")


@dataclass(frozen=True, eq=False)
class EffectArguments(Arguments):
    reference: str = argument("control", "What to compare `state` with: control, or another arm.")
    _: KW_ONLY
    pool_residuals: bool = argument(
        False, "Pool the residuals under control into the plug-in σ² too.", TWSF
    )


@dataclass(frozen=True, eq=False)
class DiagnoseArguments(Arguments):
    horizon: int = argument(1, "How many periods ahead. Give the horizon that you will forecast.")


@dataclass(frozen=True, eq=False, kw_only=True)
class BacktestArguments(Arguments):
    targets: Labels | None = argument(
        None, "The adopters to try. By default, up to 200 at their launch and 20 at each origin."
    )
    interval: Literal["confidence", "prediction"] = argument(
        "prediction", "Only a prediction interval is meant to hold the outcomes that were seen."
    )
    origin: Any = argument(None, "The last time that may be read. Or a list of rolling origins.")
    n_origins: int = argument(3, "How many rolling origins. The latest leaves a horizon to score.")


@dataclass(frozen=True, eq=False)
class _TwinArguments:
    panel: xr.DataArray = field(metadata={"text": PANEL})
    horizon: int = field(metadata={"text": "How many periods from each launch."})
    _: KW_ONLY
    targets: Labels | None = argument(None, "The adopters to measure. By default, all of them.")
    level: float = argument(0.9, _LEVEL)
    origin: Any = argument(
        None, "The last time that may be read. By default it is the panel's last."
    )
    holidays: str | Mapping[str, Any] | None = argument(None, _HOLIDAYS)
    covariates: xr.DataArray | xr.Dataset | None = argument(None, _COVARIATES)
    neighbours: Any = argument(None, _NEIGHBOURS)
    washout: int | None = argument(None, _WASHOUT)
    controls: Labels | None = argument(
        None, "The units to compare with. By default, every unit until it adopts.", MODEL
    )
    transform: Literal["auto", "log"] | None = argument("auto", _TRANSFORM, MODEL)


@dataclass(frozen=True, eq=False, kw_only=True)
class ImpactArguments(_TwinArguments):
    estimand: Literal["path", "cumulative", "mean"] = argument(
        "path", "Each period's effect, or its running total or mean since the launch."
    )
    state: str = argument("treated", "The arm to measure.")
    groups: Groups | Literal["cohort"] | None = argument(
        None,
        "Adopters to add up, or 'cohort' for one group to each launch date. It maps each name to "
        "its units, or to their weights, and the result has `group` in place of `unit`.",
    )
    cost: float | None = argument(
        None, "What the launch cost in all, in the outcome's units. It adds `return_on_cost`."
    )
    weights: bool = argument(False, "Add each control's `weight` in each adopter's twin.")
    spell: int = argument(1, "Which of each unit's spells to measure, from 1.")


@dataclass(frozen=True, eq=False, kw_only=True)
class PowerArguments(_TwinArguments):
    targets: Labels | None = argument(None, "The candidates. By default, every untreated unit.")
    lift: float | Sequence[float] | None = argument(
        None, f"{_LIFT} By default, a range from 1% to 50%."
    )
    groups: Groups | None = argument(None, _GROUPS)


@dataclass(frozen=True, eq=False)
class DesignArguments:
    panel: xr.DataArray = field(
        metadata={"text": "Outcomes over (unit, time, state). If it is lazy, it is read at once."}
    )
    horizon: int | Sequence[int] = field(
        metadata={"text": "The test's length in periods, or several to compare."}
    )
    _: KW_ONLY
    size: int | Sequence[int] = field(
        metadata={"text": "How many units are in the test, or several numbers to compare."}
    )
    lift: float | Sequence[float] | None = argument(None, f"{_LIFT} They add `power`.")
    include: Labels | None = argument(None, "Units that must be in the test.")
    exclude: Labels | None = argument(
        None, "Units that must not be in the test. They may still be controls."
    )
    cost: Any = argument(
        None, "The cost for each unit and period. One number, or a mapping from unit to number."
    )
    budget: float | None = argument(None, "The most that a test may cost.")
    top: int = argument(10, "How many designs to return for each length and size.")
    level: float = argument(0.9, _LEVEL)
    origin: Any = argument(
        None, "The last time that may be read. By default it is the panel's last."
    )
    holidays: str | Mapping[str, Any] | None = argument(None, _HOLIDAYS)
    covariates: xr.DataArray | xr.Dataset | None = argument(None, _COVARIATES)
    neighbours: Any = argument(None, _NEIGHBOURS)
    washout: int | None = argument(None, _WASHOUT)
    controls: Labels | None = argument(
        None, "The units to compare with. By default, all that are left untreated.", MODEL
    )
    transform: Literal["auto", "log"] | None = argument("auto", _TRANSFORM, MODEL)
