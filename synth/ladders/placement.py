"""Moving the resonances of T(s) to where the margin is largest."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from synth.data.arrays import Array
from synth.data.mask import Mask
from synth.ladders.levels import DB, FAR
from synth.ladders.programme import Optimum
from synth.ladders.spectrum import TINY
from synth.ladders.variable import Variable

Solver = Callable[[Variable], Optimum]

_INSIDE = 1e-3  # A resonance keeps this share of its room from a band of the other kind.
_GAIN_DB = 1e-6  # A smaller gain is not worth leaving a simple choice of T for.
_ALIGNMENTS = 4  # One is enough, unless a resonance starts many widths from its place.
_MOST_RESCALING = 20.0  # Of ln x.
_FIRST_STEP = 0.1  # Of the simplex, in the widths of the bands.
_SOLVES_PER_RESONANCE = 40
_HOPELESS_DB = 1e4  # The simplex's cost where there is no solution.


def improve(mask: Mask, start: Optimum, solve: Solver) -> Optimum:
    """The best optimum found by moving the resonances from those of `start`: a local search.

    With K held, the band edges are smooth functions of the resonances. That settles a mask with one pass
    limit, whose K does not depend on T. For any other, a simplex then searches on the programme itself.
    """
    best = start
    for _ in range(_ALIGNMENTS if start.spectrum else 0):
        before, best = best, _better(best, solve(_align_edges(mask, best)))
        if best is before:
            break
    return best if best.levels.uniform else _better(best, _simplex(mask, best, solve))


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
    levels, spectrum, moves = start.levels, start.spectrum, _Moves(mask, start.levels.variable)
    assert spectrum is not None
    edges = np.array([(band.low, band.high) for band in mask.bands])
    tighter = levels.passes & (levels.bound <= levels.bound[:, None])
    reach = np.where(tighter, levels.high, 0).max(axis=1)[levels.passes, None]
    log_floors, slope = np.log(levels.bound[~levels.passes]).repeat(2), 2 * start.order

    def room(unknowns: Array) -> Array:
        """Below x = 1, K is continued as a power, so that its ripples cannot trap the search."""
        log_scale, lift = unknowns[-2:]
        log_x = np.log(np.clip(moves(unknowns[:-2]).squared(edges), TINY, FAR)) + log_scale
        stops = log_x[~levels.passes].ravel()
        lifted = (spectrum.log(np.exp(np.maximum(stops, 0))) - log_floors) / slope + np.minimum(stops, 0)
        return np.r_[(np.log(reach) - log_x[levels.passes]).ravel(), lifted - lift]

    answer = minimize(
        lambda unknowns: -unknowns[-1],
        np.r_[np.zeros(len(moves.bounds) + 1), start.margin_db / DB / slope],
        method="SLSQP",
        bounds=[*moves.bounds, (-_MOST_RESCALING, _MOST_RESCALING), (None, None)],
        constraints={"type": "ineq", "fun": room},
        tol=1e-11,
    )
    return moves(answer.x[:-2])


def _simplex(mask: Mask, start: Optimum, solve: Solver) -> Optimum:
    moves, best = _Moves(mask, start.levels.variable), start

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
