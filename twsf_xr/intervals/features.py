"""What a forecast needs to know of each target, in a form that adds up over a group."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from twsf_xr.numerics.arrays import Floats, Ints, Texts

OK = "ok"


@dataclass
class Features:
    """Arrays with a row for each target."""

    linear: dict[str, Floats]
    """What targets share errors through. A weighted total takes the weighted sum of these."""
    squared: dict[str, Floats]
    """Each target's independent variance. A weighted total sums these with squared weights."""
    status: Texts
    filled: Ints
    flags: Ints
    checks: dict[str, tuple[Any, Any]] = field(default_factory=dict)
    """Each check's value and limit."""
    limits: Floats | None = None
    """(target, 2): the least and the most that an outcome can be in one period."""
    shared: dict[Any, Floats] = field(default_factory=dict)
    """Like ``linear``, but an entry is absent where it is zero for all of these targets."""

    def __getitem__(self, name: str) -> Floats:
        return self.linear[name] if name in self.linear else self.squared[name]

    def summed(self, groups: Ints, rows: Ints, weights: Floats, count: int) -> "Features":
        """The features of ``count`` groups: ``rows[i]`` joins ``groups[i]`` with ``weights[i]``."""

        def total(values: Floats, factors: Floats) -> Floats:
            adding = csr_array((factors, (groups, rows)), (count, len(values)))
            return (adding @ values.reshape(len(values), -1)).reshape(count, *values.shape[1:])

        status, flags = np.full(count, OK, dtype=object), np.zeros(count, int)
        failed = self.status[rows] != OK
        status[groups[failed]] = self.status[rows[failed]]
        np.bitwise_or.at(flags, groups, self.flags[rows])
        limits = None
        if self.limits is not None:
            limits, counted = np.zeros((count, 2)), weights != 0
            weighted = self.limits[rows[counted]] * weights[counted, None]
            np.add.at(limits, groups[counted], np.sort(weighted))
        return Features(
            {name: total(values, weights) for name, values in self.linear.items()},
            {name: total(values, weights**2) for name, values in self.squared.items()},
            status,
            np.bincount(groups, self.filled[rows], count).astype(int),
            flags,
            limits=limits,
            shared={name: total(values, weights) for name, values in self.shared.items()},
        )

    def __add__(self, other: "Features") -> "Features":
        """Join two parts of the same groups."""
        return Features(
            {name: values + other.linear[name] for name, values in self.linear.items()},
            {name: values + other.squared[name] for name, values in self.squared.items()},
            np.where(self.status == OK, other.status, self.status),
            self.filled + other.filled,
            self.flags | other.flags,
            limits=None if self.limits is None else self.limits + other.limits,
            shared={
                n: np.add(self.shared.get(n, 0), other.shared.get(n, 0))
                for n in self.shared | other.shared
            },
        )


def all_ok(count: int) -> Texts:
    status = np.empty(count, dtype=object)
    status.fill(OK)
    return status


def mark(status: Texts, faulty: Any, reason: str | Texts) -> None:
    """Give a reason to those of the ``faulty`` that have none yet."""
    status[faulty] = np.where(status[faulty] == OK, reason, status[faulty])
