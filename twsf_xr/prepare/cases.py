"""A case: all that one fit is given, apart from the outcomes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from twsf_xr.errors import InfeasibleError
from twsf_xr.models.interface import Evidence, Model
from twsf_xr.models.rules.candidates import Candidate
from twsf_xr.numerics.arrays import Ints, Span
from twsf_xr.panel.layout import Spells
from twsf_xr.prepare.names import Names
from twsf_xr.prepare.settings import Settings
from twsf_xr.prepare.subjects import Subjects
from twsf_xr.prepare.trait_table import Traits
from twsf_xr.prepare.windows import Windows

Need = tuple[int, Ints, Span]
"""A state, and the units and times to read under it."""


@dataclass(frozen=True)
class Arm:
    state: int
    adopters: Ints
    """Every unit in the state at the origin."""
    donors: Ints
    """Those whose launch may be learnt from."""
    adopted: Ints
    """When each of the donors adopted."""
    reasons: list[tuple[str, Ints]]
    """Why the others are not donors."""
    windows: Windows | None
    """For TWSF's unit weights and time rule, if the model has those and they are feasible."""
    subjects: Subjects | None = None
    """The donors with their spells and their exposure, if any spell ends or any unit is exposed."""


@dataclass(frozen=True)
class ControlRule:
    """The paper's rule under control, for plug-in inference or where the user has set it."""

    begin: int
    """Where adoption began, and with it a target's own Page blocks."""
    count: int
    grid: list[Candidate]


@dataclass(frozen=True)
class Case:
    """One forecast, or one contrast, at one origin. If it is infeasible, ``fault`` says why."""

    settings: Settings
    model: Callable[[Evidence], Model]
    names: Names
    traits: Traits | None
    durations: Ints | None
    origin: int
    sides: tuple[Arm | None, ...]
    """None is control."""
    candidates: Ints
    """The untreated units from which the controls are drawn."""
    control_rule: ControlRule | None = None
    fault: str = ""
    bystanders: tuple[Arm, ...] = ()
    """The other arms. Their donors' untreated past is learnt from too, so that the untreated
    forecast is the same whichever states are asked for."""
    touched: Spells | None = None
    """When these units were no controls, if any spell ends or any unit is exposed."""
    stopping: bool = False
    held_out: tuple[Ints, Ints] | None = None
    """In a backtest, the units that are forecast and not learnt from, and when each adopted."""
    advice: str = ""
    """What to add to an error, if the washout has left little to learn from."""

    @property
    def arms(self) -> list[Arm]:
        return [side for side in self.sides if side is not None]

    def needs(self, control: int) -> list[Need]:
        """All that it learns from."""
        end = self.origin + 1
        needs: list[Need] = [(control, self.candidates, (0, end))] * bool(self.sides)
        for arm in (*self.arms, *self.bystanders):
            if self.settings.twsf.plugin and (plan := arm.windows):
                needs.append((control, plan.donors, plan.pre))
                needs.append((arm.state, plan.donors, (plan.post[0], end)))
            else:
                until = int(arm.adopted.max()) if arm.subjects is None else end
                needs.append((control, arm.donors, (0, until)))
                needs.append((arm.state, arm.donors, (int(arm.adopted.min()), end)))
        return needs

    def target_spans(self) -> list[Span]:
        """The times of a target's own history that it may read."""
        end, memory = self.origin + 1, self.settings.untreated.memory
        spans = [arm.windows.pre for arm in self.arms if arm.windows]
        if self.settings.twsf.plugin:
            return spans + [(0, end)] * (None in self.sides)
        first = 0 if memory is None or self.settings.has_regressors else max(end - memory, 0)
        return spans + [(first, end)] * bool(self.sides)


def require_feasible(cases: Sequence[Case], strict: bool) -> None:
    """Raise the latest fault, if any is one too many."""
    faults = [case for case in cases if case.fault]
    if faults and (strict or len(faults) == len(cases)):
        raise InfeasibleError(max(faults, key=lambda case: case.origin).fault)
