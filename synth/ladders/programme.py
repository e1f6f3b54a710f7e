"""The convex problem: the K of one order that clears the stop bands by the largest factor.

    maximise t   such that   0 ≤ K ≤ ceiling,   K ≥ t · floor,   K(0) = mismatch

It is linear in K, with a constraint at every x. A finite linear programme is solved, and the extrema of its
answer are added as constraints until none of them is broken.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linprog

from synth.data.arrays import Array, spread
from synth.ladders.basis import Basis
from synth.ladders.levels import DB, FAR, Levels
from synth.ladders.spectrum import Spectrum, turning_points

_TOLERANCE = 1e-10  # The tightest that HiGHS takes.
_HIGHS = {
    "primal_feasibility_tolerance": _TOLERANCE,
    "dual_feasibility_tolerance": _TOLERANCE,
    "presolve": False,
}
_MAX_ROUNDS = 40  # Four or five are usual; a stop band between pass bands in x takes more.
_CLEARANCE = 1e-6  # Where K must be positive, it is kept this far up on the scale of its row.
_ROUNDING_DB = 1e-6  # A margin this far below zero is rounding.
_POINTS_PER_ORDER = 4


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best K of an order, or None if the pass bands alone rule that order out.

    K touches the pass bands' bounds, and clears those of the stop bands by the factor `margin_db`.
    """

    levels: Levels
    order: int
    spectrum: Spectrum | None = None
    margin_db: float = -math.inf

    @property
    def feasible(self) -> bool:
        """Whether the mask is met."""
        return self.margin_db >= -_ROUNDING_DB


def maximise_margin(levels: Levels, order: int) -> Optimum:
    """Solve the problem. The margin is measured on the answer itself, and not taken from the solver."""
    candidates = _pass_points(levels, order)
    basis = Basis.on(levels, candidates, order)
    sample = candidates[spread(len(candidates), _POINTS_PER_ORDER * order + 1)]
    x = np.unique(np.r_[0, FAR, levels.low, levels.high, sample])
    for _ in range(_MAX_ROUNDS):
        if (found := _solve(basis, levels, x)) is None:
            return Optimum(levels, order)
        values, log_factor = found
        extrema = _suspects(basis.roots(values))
        matrix, limits = _constraints(basis, levels, extrema, log_factor)
        excess = matrix @ np.r_[values, 1] - limits
        fresh = ~np.isclose(extrema[:, None], x, rtol=_TOLERANCE, atol=0).any(axis=1)
        if not (fresh & (excess.max(axis=0, initial=0) > _TOLERANCE)).any():
            break
        x = np.union1d(x, extrema)
    return _measured(levels, order, basis.factored(values))


def _pass_points(levels: Levels, order: int) -> Array:
    """Points in each pass band that crowd towards its ends, as the extrema of K do."""
    steps = np.sin(np.linspace(0, np.pi / 2, _POINTS_PER_ORDER * order + 1)) ** 2
    low, high = levels.low[levels.passes, None], levels.high[levels.passes, None]
    return np.unique(np.clip(low + (high - low) * steps, low, high))


def _suspects(roots: Array) -> Array:
    """K's extrema, and the middle of any wide dip beyond the pass bands, whose minimum is at its far end."""
    beyond = np.sort(roots[(roots.imag == 0) & (roots.real > 1)].real)
    return np.r_[turning_points(roots), np.sqrt(beyond[:-1] * beyond[1:])]


def _solve(basis: Basis, levels: Levels, x: Array) -> tuple[Array, float] | None:
    """The values of K and ln t that are best on the points x, or None if there are none."""
    floor = levels.floor(x)
    log_unit = (basis.rows(x[floor > 0])[1] - np.log(floor[floor > 0])).min()
    matrix, limits = _constraints(basis, levels, x, log_unit)
    bounds = [(float(levels.mismatch is not None), 1.0), *[(0.0, 1.0)] * (len(basis.nodes) - 1), (0.0, None)]
    cost = np.r_[np.zeros(len(basis.nodes)), -1]
    used = np.isfinite(limits)
    answer = linprog(cost, matrix[used], limits[used], bounds=bounds, method="highs-ds", options=_HIGHS)
    if not answer.success or answer.x[-1] <= 0:
        return None
    return answer.x[:-1], float(log_unit + np.log(answer.x[-1]))


def _constraints(basis: Basis, levels: Levels, x: Array, log_unit: float) -> tuple[Array, Array]:
    """matrix @ (values, t/unit) ≤ limits, with the ceilings first and the floors second on a leading axis."""
    rows, log_size = basis.rows(x)
    floor = levels.floor(x)
    with np.errstate(divide="ignore", over="ignore"):
        ceilings = np.exp(np.log(levels.ceiling(x)) - log_size)
        floors = np.exp(np.log(floor) + log_unit - log_size)
    # Without this, a band that does not bind could be left with a root of K in it, or K with a lower degree.
    clearance = np.where(((floor > 0) & (floors < _CLEARANCE)) | (x == FAR), _CLEARANCE, 0.0)
    matrix = np.array([np.c_[rows, np.zeros(len(x))], np.c_[-rows, floors]])
    return matrix, np.array([np.where(ceilings > len(basis.nodes), np.inf, ceilings), -clearance])


def _measured(levels: Levels, order: int, found: Spectrum) -> Optimum:
    """The optimum, with what the solver's tolerance left over taken out of the pass bands and of K(0)."""
    if len(found.roots) < order:
        return Optimum(levels, order)
    if levels.mismatch:
        found = found.starting_at(levels.mismatch)
    else:
        found = replace(found, log_gain=found.log_gain + found.spare_db(levels)[levels.passes].min() / DB)
    spare = found.spare_db(levels)
    if spare[levels.passes].min() < -_ROUNDING_DB:
        return Optimum(levels, order)
    return Optimum(levels, order, found, float(spare[~levels.passes].min()))
