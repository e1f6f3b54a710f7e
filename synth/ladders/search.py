"""The search for the least order that meets a mask, and for the best T(s) at that order.

For one T the margin never falls as the order rises, so a bisection finds the least order. The resonances of T
are placed by a local search on the margin.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from synth.data.arrays import Array
from synth.data.errors import InputError
from synth.data.mask import Mask
from synth.data.progress import Progress, silent
from synth.ladders.programme import DB, FAR, TINY, MappedMask, Optimum, map_mask
from synth.ladders.responses import TRAPPED, best_response
from synth.ladders.variable import Variable, VariableChoice

MAX_ORDER = 50  # Twice what is ever built. It bounds the time of the search.

_INSIDE = 1e-3  # A resonance stays this share of its room away from a band of the other kind.
_GAIN_DB = 1e-6  # A smaller gain is not worth leaving a simple choice of T for.
_ALIGNMENTS = 4  # Of the band edges. One is enough, unless a resonance starts many bandwidths from its place.
_MOST_RESCALING = 20.0  # Of ln x, in one alignment. It keeps the search from overflowing.
_FIRST_STEP = 0.1  # Of the simplex, in bandwidths: small, since the alignment has come near.
_SOLVES_PER_RESONANCE = 40  # The simplex's budget. Each solve is a whole linear programme.
_HOPELESS_DB = 1e4  # The simplex's cost where there is no solution: finite, and above any real one.

_Solver = Callable[[Variable], Optimum]


class Search:
    """One mask's optimum at each order, computed when it is first needed."""

    def __init__(
        self,
        mask: Mask,
        choice: VariableChoice,
        mismatch: float | None,
        response: str,
        progress: Progress = silent,
    ):
        self.response = response
        self.mask, self.adjustable, self.mismatch = mask, choice.adjustable, mismatch
        self._progress, self._solved = progress, 0
        self._starts = _mapped_masks(mask, choice, mismatch)
        self._optima: dict[int, Optimum] = {}
        self._improved: set[int] = set()

    def best(self, order: int) -> Optimum:
        """The largest margin at an order."""
        found = self._first(order)
        if self.adjustable and order not in self._improved:
            found = _place_resonances(self.mask, found, lambda variable: self._moved(variable, found))
            self._optima[order], self._starts = found, [found.mapped]
            self._improved.add(order)
        return found

    def least_order(self) -> int | None:
        """The least order that meets the mask, or None above `MAX_ORDER`.

        A bisection finds it for one T. Then T is improved at the order below, and the bisection is repeated
        for as long as that succeeds.
        """
        if self.response == "bessel":
            return self._scan()
        guess = 1 if self.response in TRAPPED else self.chebyshev_order() or 1
        enough = self._bisect(MAX_ORDER + 1, min(guess, MAX_ORDER))
        while enough > 1 and self.best(enough - 1).feasible:
            self._optima = {order: found for order, found in self._optima.items() if found.feasible}
            self._improved &= set(self._optima)
            enough = self._bisect(enough - 1, enough - 2)
        return enough if enough <= MAX_ORDER else None

    def chebyshev_order(self) -> int | None:
        """The order of a Chebyshev response under the tightest pass limit, if one meets the mask."""
        orders = []
        for mapped in self._starts:
            edges, floors = mapped.low[~mapped.passes], mapped.bound[~mapped.passes]
            if (edges > 1).all():
                depth = np.sqrt(np.maximum(floors / mapped.bound[mapped.passes].min(), 1))
                orders.append(max(math.ceil((np.arccosh(depth) / np.arcsinh(np.sqrt(edges - 1))).max()), 1))
        return min(orders, default=None)

    def _scan(self) -> int | None:
        """The first feasible order, before the margin starts to fall: Bessel's tends to a Gaussian's."""
        for order in range(1, MAX_ORDER + 1):
            if self.best(order).feasible:
                return order
            if order > 1 and self.best(order).margin_db <= self.best(order - 1).margin_db:
                break
        return None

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
        """The best that is known at an order, without moving T."""
        if order not in self._optima:
            optima = [self._solve(mapped, order) for mapped in self._starts]
            self._optima[order] = max(optima, key=lambda found: found.margin_db)
        return self._optima[order]

    def _moved(self, variable: Variable, start: Optimum) -> Optimum:
        with suppress(InputError):
            return self._solve(map_mask(self.mask, variable, self.mismatch), start.order)
        return Optimum(start.mapped, start.order)

    def _solve(self, mapped: MappedMask, order: int) -> Optimum:
        self._solved += 1
        self._progress(self._solved, None)
        return best_response(self.response, mapped, order)


def _mapped_masks(mask: Mask, choice: VariableChoice, mismatch: float | None) -> list[MappedMask]:
    """The mask in each variable that can keep it. If none can, the first one's reason is raised."""
    usable, errors = [], []
    for variable in choice.variables:
        try:
            usable.append(map_mask(mask, variable, mismatch))
        except InputError as error:
            errors.append(error)
    if not usable:
        raise errors[0]
    return usable


def _place_resonances(mask: Mask, start: Optimum, solve: _Solver) -> Optimum:
    """The best optimum found by moving the resonances from those of `start`: a local search.

    With K held, the band edges are smooth functions of the resonances. That settles a mask with one pass
    limit and no traps, whose K does not depend on T. For any other, a simplex then searches on the margin.
    """
    best = start
    for _ in range(_ALIGNMENTS if start.polynomial else 0):
        before, best = best, _better(best, solve(_align_edges(mask, best)))
        if best is before:
            break
    settled = best.mapped.uniform and not (best.polynomial and len(best.polynomial.poles))
    return best if settled else _better(best, _simplex(mask, best, solve))


def _better(old: Optimum, new: Optimum) -> Optimum:
    return new if new.margin_db > old.margin_db + _GAIN_DB else old


class _Moves:
    """Steps of the resonances in ln f, each in units of the width of the bands that it serves."""

    def __init__(self, mask: Mask, variable: Variable) -> None:
        self.variable, widths, self.bounds = variable, [], []
        for f in variable.resonances:
            own, other = (mask.passes, mask.stops) if f in variable.zeros else (mask.stops, mask.passes)
            below = math.log(max((band.high for band in other if band.high < f), default=f / 10) / f)
            above = math.log(min((band.low for band in other if band.low > f), default=f * 10) / f)
            edges = [math.log(edge / f) for band in own for edge in (band.low, band.high) if edge > 0]
            inside = [edge for edge in edges if below < edge < above]
            widths.append(np.ptp(inside or [0]) or min(above, -below))
            self.bounds.append((below * (1 - _INSIDE) / widths[-1], above * (1 - _INSIDE) / widths[-1]))
        self.widths = np.array(widths)

    def __call__(self, steps: Array) -> Variable:
        moved = np.sort(self.variable.resonances * np.exp(steps * self.widths))
        return replace(self.variable, resonances=tuple(moved.tolist()))


def _align_edges(mask: Mask, start: Optimum) -> Variable:
    """The variable that lifts the worst stop edge highest on a fixed K, and keeps the pass edges in place."""
    mapped, polynomial, moves = start.mapped, start.polynomial, _Moves(mask, start.mapped.variable)
    assert polynomial is not None
    polynomial = replace(polynomial, poles=np.zeros(0))  # An edge could be caught in a notch.
    edges = np.array([(band.low, band.high) for band in mask.bands])
    tighter = mapped.passes & (mapped.bound <= mapped.bound[:, None])
    reach = np.where(tighter, mapped.high, 0).max(axis=1)[mapped.passes, None]
    log_floors, slope = np.log(mapped.bound[~mapped.passes]).repeat(2), 2 * start.order

    def room(unknowns: Array) -> Array:
        """Below x = 1, K is continued as a power, so that its ripples cannot trap the search."""
        log_scale, lift = unknowns[-2:]
        log_x = np.log(np.clip(moves(unknowns[:-2]).squared(edges), TINY, FAR)) + log_scale
        stops = log_x[~mapped.passes].ravel()
        lifted = (polynomial.log(np.exp(np.maximum(stops, 0))) - log_floors) / slope + np.minimum(stops, 0)
        return np.r_[(np.log(reach) - log_x[mapped.passes]).ravel(), lifted - lift]

    answer = minimize(
        lambda unknowns: -unknowns[-1],
        np.r_[np.zeros(len(moves.bounds) + 1), start.margin_db / DB / slope],
        method="SLSQP",
        bounds=[*moves.bounds, (-_MOST_RESCALING, _MOST_RESCALING), (None, None)],
        constraints={"type": "ineq", "fun": room},
        tol=1e-11,
    )
    return moves(answer.x[:-2])


def _simplex(mask: Mask, start: Optimum, solve: _Solver) -> Optimum:
    """The best optimum that Nelder and Mead's method meets."""
    moves, best = _Moves(mask, start.mapped.variable), start

    def cost(steps: Array) -> float:
        nonlocal best
        found = solve(moves(steps))
        best = _better(best, found)
        return min(-found.margin_db, _HOPELESS_DB)

    size = len(moves.bounds)
    options = {
        "initial_simplex": np.vstack([np.zeros(size), _FIRST_STEP * np.eye(size)]),
        "maxfev": _SOLVES_PER_RESONANCE * size,
        "xatol": 1e-3,
        "fatol": 1e-2,
    }
    minimize(cost, np.zeros(size), method="Nelder-Mead", bounds=moves.bounds, options=options)
    return best
