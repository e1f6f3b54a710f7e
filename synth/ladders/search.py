"""The search for the least order, and for the best T(s) at that order."""

import math
from contextlib import suppress

import numpy as np

from synth.data.errors import InputError
from synth.data.mask import Mask
from synth.data.progress import Progress, silent
from synth.ladders.choice import Choice
from synth.ladders.levels import Levels, map_mask
from synth.ladders.placement import improve
from synth.ladders.programme import Optimum, maximise_margin
from synth.ladders.variable import Variable

MAX_ORDER = 50  # Beyond about 25, no ladder is built.


class Search:
    """One mask's optima, each computed once."""

    def __init__(self, mask: Mask, choice: Choice, mismatch: float | None, progress: Progress = silent):
        self.mask, self.adjustable, self.mismatch = mask, choice.adjustable, mismatch
        self._progress, self._solved = progress, 0
        self._starts = _usable_levels(mask, choice, mismatch)
        self._optima: dict[int, Optimum] = {}
        self._improved: set[int] = set()

    def best(self, order: int) -> Optimum:
        """The largest margin at an order."""
        found = self._first(order)
        if self.adjustable and order not in self._improved:
            found = improve(self.mask, found, lambda variable: self._moved(variable, found))
            self._optima[order], self._starts = found, [found.levels]
            self._improved.add(order)
        return found

    def least_order(self) -> int | None:
        """The least order that meets the mask, or None above `MAX_ORDER`.

        The margin never falls as the order rises, so a bisection finds it for one T. Then T is improved
        at the order below, and the bisection repeated for as long as that succeeds.
        """
        enough = self._bisect(MAX_ORDER + 1, min(self.chebyshev_order() or 1, MAX_ORDER))
        while enough > 1 and self.best(enough - 1).feasible:
            self._optima = {order: found for order, found in self._optima.items() if found.feasible}
            self._improved &= set(self._optima)
            enough = self._bisect(enough - 1, enough - 2)
        return enough if enough <= MAX_ORDER else None

    def chebyshev_order(self) -> int | None:
        """The order of a Chebyshev response under the tightest pass limit, if one meets the mask."""
        orders = []
        for levels in self._starts:
            edges, floors = levels.low[~levels.passes], levels.bound[~levels.passes]
            if (edges > 1).all():
                depth = np.sqrt(np.maximum(floors / levels.bound[levels.passes].min(), 1))
                orders.append(max(math.ceil((np.arccosh(depth) / np.arcsinh(np.sqrt(edges - 1))).max()), 1))
        return min(orders, default=None)

    def _bisect(self, enough: int, guess: int) -> int:
        """The least feasible order up to `enough`, in strides that double away from a guess."""
        too_low, stride = 0, 1
        while enough - too_low > 1:
            guess = guess if too_low < guess < enough else (too_low + enough) // 2
            if self._first(guess).feasible:
                enough, guess = guess, guess - stride
            else:
                too_low, guess = guess, guess + stride
            stride *= 2
        return enough

    def _first(self, order: int) -> Optimum:
        if order not in self._optima:
            optima = [self._solve(levels, order) for levels in self._starts]
            self._optima[order] = max(optima, key=lambda found: found.margin_db)
        return self._optima[order]

    def _moved(self, variable: Variable, start: Optimum) -> Optimum:
        with suppress(InputError):
            return self._solve(map_mask(self.mask, variable, self.mismatch), start.order)
        return Optimum(start.levels, start.order)

    def _solve(self, levels: Levels, order: int) -> Optimum:
        self._solved += 1
        self._progress(self._solved, None)
        return maximise_margin(levels, order)


def _usable_levels(mask: Mask, choice: Choice, mismatch: float | None) -> list[Levels]:
    """The mask in each variable that can keep it. If none can, the first one's reason is raised."""
    usable, refusals = [], []
    for variable in choice.variables:
        try:
            usable.append(map_mask(mask, variable, mismatch))
        except InputError as refusal:
            refusals.append(refusal)
    if not usable:
        raise refusals[0]
    return usable
