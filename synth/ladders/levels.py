"""A mask mapped through T(s), where it bounds the polynomial K(x) = 1/|S21|² − 1 on intervals of x = W²."""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from synth.data.arrays import Array
from synth.data.errors import InputError
from synth.data.mask import Mask
from synth.data.wording import format_quantity
from synth.ladders.variable import Variable

DB = 10 / math.log(10)  # Decibels in one unit of the natural logarithm of a power ratio.
FAR = 1e100  # Stands for an infinite x.


def loss_ratio(loss_db: ArrayLike) -> Array:
    """K, the ratio of the power that is not transmitted to the power that is."""
    return np.expm1(np.asarray(loss_db) / DB)


@dataclass(frozen=True, eq=False)
class Levels:
    """For each band of a mask, its interval of x and its `bound` on K: from above where `passes`.

    The `variable` is scaled so that the pass bands reach x = 1. `mismatch` is the K(0) that the
    terminations impose, or None if the load is free.
    """

    variable: Variable
    low: Array
    high: Array
    bound: Array
    passes: Array
    mismatch: float | None

    def ceiling(self, x: Array) -> Array:
        """The largest K allowed at each x."""
        return np.where(self.holds(x) & self.passes, self.bound, np.inf).min(axis=1)

    def floor(self, x: Array) -> Array:
        """The least K allowed at each x."""
        return np.where(self.holds(x) & ~self.passes, self.bound, 0.0).max(axis=1)

    def holds(self, x: Array) -> Array:
        """Whether each x lies in each band, as (x, band)."""
        return (x[:, None] >= self.low) & (x[:, None] <= self.high)

    @property
    def uniform(self) -> bool:
        """Whether one limit covers all of x from 0 to 1, so that the best K is of Chebyshev's kind."""
        widest = self.passes & (self.low == 0) & (self.high == self.high[self.passes].max())
        return bool((self.bound[widest] == self.bound[self.passes].min()).any())

    def tightened(self, decibels: float) -> "Levels":
        """These levels with the pass bands' bounds lowered, though not below the terminations' own loss."""
        least = np.where(self.low == 0, self.mismatch or 0.0, 0.0)
        lowered = least + (self.bound - least) * 10 ** (-decibels / 10)
        return replace(self, bound=np.where(self.passes, lowered, self.bound))


def map_mask(mask: Mask, variable: Variable, mismatch: float | None) -> Levels:
    """The mask in x. Bands that no ladder in this variable can keep are refused by name."""
    edges = np.array([(band.low, band.high) for band in mask.bands])
    passes = np.array([band.kind == "pass" for band in mask.bands])
    for band, pole in product(mask.passes, variable.poles):
        if band.low <= pole <= band.high:
            raise _conflict(f"{band} holds {_place(pole)}, where T(s) has a pole and nothing passes")
    x = variable.squared(edges)
    reach = float(x[passes].max())
    low = np.where(_contain(edges, variable.zeros), 0.0, x.min(axis=1) / reach)
    high = np.where(_contain(edges, variable.poles), np.inf, x.max(axis=1) / reach)
    scaled = replace(variable, gain=variable.gain / math.sqrt(reach))
    bound = loss_ratio([band.loss_db for band in mask.bands])
    levels = Levels(scaled, np.minimum(low, FAR), np.minimum(high, FAR), bound, passes, mismatch)
    _refuse_overlaps(mask, levels)
    _refuse_terminations(mask, levels)
    return levels


def _contain(edges: Array, points: tuple[float, ...]) -> Array:
    return np.asarray(((edges[:, :1] <= points) & (edges[:, 1:] >= points)).any(axis=1))


def _refuse_overlaps(mask: Mask, levels: Levels) -> None:
    overlap = np.maximum.outer(levels.low, levels.low) <= np.minimum.outer(levels.high, levels.high)
    clash = overlap & np.outer(levels.passes, ~levels.passes) & np.less.outer(levels.bound, levels.bound)
    for kept, stopped in np.argwhere(clash):
        raise _conflict(
            f"{mask.bands[kept]} and {mask.bands[stopped]} are in conflict: "
            f"this {levels.variable.kind} T(s) gives parts of both the same loss"
        )


def _refuse_terminations(mask: Mask, levels: Levels) -> None:
    if levels.mismatch is None:
        return
    loss = DB * math.log1p(levels.mismatch)
    for band, low in zip(mask.bands, levels.low, strict=True):
        if low == 0 and band.margin(np.array(loss)) < 0:
            raise InputError(
                f"{band} is in conflict with the terminations, which fix a loss of {loss:.4g} dB "
                "wherever T(s) is zero",
                "Change the band, the load or T(s).",
            )


def _place(frequency: float) -> str:
    return "infinity" if frequency == math.inf else format_quantity(frequency, "Hz")


def _conflict(cause: str) -> InputError:
    return InputError(cause, "Move the bands, or choose another T(s).")
