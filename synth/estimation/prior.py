"""Gaussian priors: what is known of a model's unknowns before any data."""

from dataclasses import dataclass

import numpy as np

from synth.data.arrays import Array
from synth.estimation.least_squares import Penalty


@dataclass(frozen=True, eq=False)
class Prior:
    """Each unknown's typical value and standard deviation. An infinite `spread` says nothing of it.

    The unknowns in each of the `pools` scatter about their own mean instead, whatever that is, as the losses
    of one filter's resonators do.

    >>> Prior(np.zeros(3), np.array([0.5, 1, 1]), pools=(slice(1, 3),)).chi_square(np.array([1, 7, 9]))
    6.0
    """

    typical: Array
    spread: Array
    pools: tuple[slice | Array, ...] = ()

    def penalty(self, noise: float = 1.0) -> Penalty:
        """The prior as a term of the cost, beside residuals whose standard deviation is `noise`."""
        rows = np.eye(len(self.spread))
        for pool in self.pools:
            members = np.arange(len(rows))[pool]
            rows[np.ix_(members, members)] -= 1 / len(members)
        rows *= (noise / self.spread)[:, None]
        return Penalty(rows, rows @ self.typical)

    def chi_square(self, x: Array) -> float:
        """How far some values are from the typical ones."""
        penalty = self.penalty()
        return float(((penalty.rows @ x - penalty.targets) ** 2).sum())
