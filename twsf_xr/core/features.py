"""What a forecast needs to know of each target, in a form that adds up over a group."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from twsf_xr.core.arrays import Floats, Ints, Texts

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
    checks: dict[str, tuple[Any, Any]]
    """Each check's value and limit."""

    def __getitem__(self, name: str) -> Floats:
        return self.linear[name] if name in self.linear else self.squared[name]

    def summed(self, groups: Ints, rows: Ints, weights: Floats, count: int) -> "Features":
        """The features of ``count`` groups: ``rows[i]`` joins ``groups[i]`` with ``weights[i]``."""

        def total(values: Floats, factors: Floats) -> Floats:
            sums = np.zeros((count, *values.shape[1:]))
            np.add.at(sums, groups, (values[rows].T * factors).T)
            return sums

        status, flags = np.full(count, OK, dtype=object), np.zeros(count, int)
        failed = self.status[rows] != OK
        status[groups[failed]] = self.status[rows[failed]]
        np.bitwise_or.at(flags, groups, self.flags[rows])
        return Features(
            {name: total(values, weights) for name, values in self.linear.items()},
            {name: total(values, weights**2) for name, values in self.squared.items()},
            status,
            np.bincount(groups, self.filled[rows], count).astype(int),
            flags,
            {},
        )

    def __add__(self, other: "Features") -> "Features":
        """Join two parts of the same groups."""
        return Features(
            {name: values + other.linear[name] for name, values in self.linear.items()},
            {name: values + other.squared[name] for name, values in self.squared.items()},
            np.where(self.status == OK, other.status, self.status),
            self.filled + other.filled,
            self.flags | other.flags,
            {},
        )


def all_ok(count: int) -> Texts:
    status = np.empty(count, dtype=object)
    status.fill(OK)
    return status


def mark(status: Texts, faulty: Any, reason: str) -> None:
    """Give a reason to those of the ``faulty`` that have none yet."""
    status[faulty] = np.where(status[faulty] == OK, reason, status[faulty])
