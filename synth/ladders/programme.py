"""The linear programme of a ladder's design: the response of one order that meets a mask best.

With T = jW and x = W², the loss polynomial K(x) = 1/|S21|² − 1 has the ladder's order as its degree. A pass
band puts a ceiling on K over an interval of x, and a stopband a floor. So the design is to

    maximise t   such that   0 ≤ K ≤ ceiling,   K ≥ t · floor,   K(0) = mismatch.

That is linear in K, with a constraint at every x. It is solved by cutting planes: a finite programme is
solved, and the extrema of its answer are added as constraints until none of them is broken. Perodou and
others, whose formulation this is, solve a matrix inequality instead.
"""

import math
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigvals
from scipy.optimize import linprog

from synth.data.arrays import Array, spread
from synth.data.errors import refusal
from synth.data.mask import Mask
from synth.ladders.variable import Variable

DB = 10 / math.log(10)  # Decibels in one unit of the natural logarithm of a power ratio.
FAR = 1e100  # Stands for an infinite x.
TINY = 1e-300  # Stands for zero under a logarithm.

_TOLERANCE = 1e-10  # The tightest that HiGHS takes.
_HIGHS = {
    "primal_feasibility_tolerance": _TOLERANCE,
    "dual_feasibility_tolerance": _TOLERANCE,
    "presolve": False,
}
_MAX_ROUNDS = 40  # Of cutting planes. Four or five are usual; a stopband between passbands takes more.
_CLEARANCE = 1e-6  # Where K must be positive, it is kept this far up, well clear of the solver's tolerance.
# A minimum of K this near zero, between that tolerance and the clearance, is a reflection zero.
_TOUCH = 1e-7
_ROUNDING_DB = 1e-6  # A margin this far below zero is rounding.
_POINTS_PER_ORDER = 4  # Of the first programme: enough to hold every ripple of K down.


def loss_ratio(loss_db: ArrayLike) -> Array:
    """K, the ratio of the power that is not transmitted to the power that is."""
    return np.expm1(np.asarray(loss_db) / DB)


@dataclass(frozen=True, eq=False)
class MappedMask:
    """For each band of a mask, its interval of x and its `bound` on K: from above where `passes`.

    The `variable` is scaled so that the passbands reach x = 1. `mismatch` is the K(0) that the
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

    def tightened(self, decibels: float) -> "MappedMask":
        """The same with the passbands' bounds lowered, though not below the terminations' own loss."""
        least = np.where(self.low == 0, self.mismatch or 0.0, 0.0)
        lowered = least + (self.bound - least) * 10 ** (-decibels / 10)
        return replace(self, bound=np.where(self.passes, lowered, self.bound))


def map_mask(mask: Mask, variable: Variable, mismatch: float | None) -> MappedMask:
    """The mask in x. Bands that no ladder in this variable can keep are refused by name."""
    edges = np.array([(band.low, band.high) for band in mask.bands])
    passes = np.array([band.kind == "pass" for band in mask.bands])
    for band, pole in product(mask.passes, variable.poles):
        if band.low <= pole <= band.high:
            raise refusal(
                "pole-in-pass-band",
                "{band} includes "
                + ("{pole:Hz}" if pole < math.inf else "infinity")
                + ", where the frequency transformation T(s) has a pole and so nothing is transmitted",
                "Move the bands, or choose another T(s).",
                band=str(band),
                pole=pole,
            )
    x = variable.squared(edges)
    reach = float(x[passes].max())
    low = np.where(_contain(edges, variable.zeros), 0.0, x.min(axis=1) / reach)
    high = np.where(_contain(edges, variable.poles), np.inf, x.max(axis=1) / reach)
    scaled = replace(variable, gain=variable.gain / math.sqrt(reach))
    bound = loss_ratio([band.loss_db for band in mask.bands])
    mapped = MappedMask(scaled, np.minimum(low, FAR), np.minimum(high, FAR), bound, passes, mismatch)
    _refuse_overlaps(mask, mapped)
    _refuse_terminations(mask, mapped)
    return mapped


def _contain(edges: Array, points: tuple[float, ...]) -> Array:
    return np.asarray(((edges[:, :1] <= points) & (edges[:, 1:] >= points)).any(axis=1))


def _refuse_overlaps(mask: Mask, mapped: MappedMask) -> None:
    overlap = np.maximum.outer(mapped.low, mapped.low) <= np.minimum.outer(mapped.high, mapped.high)
    clash = overlap & np.outer(mapped.passes, ~mapped.passes) & np.less.outer(mapped.bound, mapped.bound)
    for kept, stopped in np.argwhere(clash):
        raise refusal(
            "bands-overlap-in-variable",
            "{kept} and {stopped} are in conflict: this {kind} frequency transformation T(s) maps parts of "
            "both to the same prototype frequency",
            "Move the bands, or choose another T(s).",
            kept=str(mask.bands[kept]),
            stopped=str(mask.bands[stopped]),
            kind=mapped.variable.kind,
        )


def _refuse_terminations(mask: Mask, mapped: MappedMask) -> None:
    if mapped.mismatch is None:
        return
    loss = DB * math.log1p(mapped.mismatch)
    for band, low in zip(mask.bands, mapped.low, strict=True):
        if low == 0 and band.margin(np.array(loss)) < 0:
            raise refusal(
                "band-against-terminations",
                "{band} is in conflict with the terminations, whose mismatch loss of {loss_db:.4g} dB "
                "is fixed wherever the frequency transformation T(s) is zero",
                "Change the band, the load or T(s).",
                band=str(band),
                loss_db=loss,
            )


@dataclass(frozen=True, eq=False)
class LossPolynomial:
    """K(x) = exp(log_gain) Π (x − root). It is nowhere negative for x ≥ 0, so positive roots come twice.

    The factored form keeps its digits at any order. A classical response may also divide it by (x − pole)²
    for each of its `poles`, and add the `flat` loss of unequal terminations: 1 + K grows by 1 + flat.
    """

    log_gain: float
    roots: Array
    poles: Array = field(default_factory=lambda: np.zeros(0))
    flat: float = 0.0

    def log(self, x: Array) -> Array:
        """ln K."""
        above, below = (_log_distances(x, points).sum(axis=1) for points in (self.roots, self.poles))
        own = self.log_gain + above - 2 * below
        return np.logaddexp(math.log(self.flat), math.log1p(self.flat) + own) if self.flat else own

    def turning_points(self) -> Array:
        """Positive x among which are all the extrema of K."""
        weights = np.r_[np.ones(len(self.roots)), np.full(len(self.poles), -2)]
        x = _fraction_zeros(np.r_[self.roots, self.poles], weights).real
        return x[x > 0]

    def starting_at(self, value: float) -> "LossPolynomial":
        """K with its smallest roots, the least well known, moved so that K(0) is exactly `value`."""
        sizes = abs(self.roots)
        smallest = np.isclose(sizes, sizes.min(), rtol=1e-12, atol=0)
        size = np.exp((np.log(value) - self.log_gain - np.log(sizes[~smallest]).sum()) / smallest.sum())
        directions = np.where(sizes > 0, np.sign(self.roots), -1)
        return LossPolynomial(self.log_gain, np.where(smallest, size * directions, self.roots))

    def margins_db(self, mapped: MappedMask) -> Array:
        """For each band, the factor in dB by which K keeps its bound where it comes nearest."""
        x = np.concatenate([mapped.low, mapped.high, self.turning_points()])
        room = (self.log(x)[:, None] - np.log(mapped.bound)) * np.where(mapped.passes, -DB, DB)
        return np.where(mapped.holds(x), room, np.inf).min(axis=0)


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best K of an order, or None if the passbands alone rule that order out.

    K touches the passbands' bounds, and clears those of the stopbands by the factor `margin_db`.
    """

    mapped: MappedMask
    order: int
    polynomial: LossPolynomial | None = None
    margin_db: float = -math.inf

    @property
    def feasible(self) -> bool:
        """Whether the mask is met."""
        return self.margin_db >= -_ROUNDING_DB


def maximise_margin(mapped: MappedMask, order: int) -> Optimum:
    """Solve the programme. The margin is measured on the answer itself, and not taken from the solver."""
    candidates = _pass_points(mapped, order)
    basis = _Basis.on(mapped, candidates, order)
    sample = candidates[spread(len(candidates), _POINTS_PER_ORDER * order + 1)]
    x = np.unique(np.r_[0, FAR, mapped.low, mapped.high, sample])
    for _ in range(_MAX_ROUNDS):
        if (found := _solve(basis, mapped, x)) is None:
            return Optimum(mapped, order)
        values, log_factor = found
        extrema = _cutting_points(basis.roots(values))
        matrix, limits = _constraints(basis, mapped, extrema, log_factor)
        excess = matrix @ np.r_[values, 1] - limits
        fresh = ~np.isclose(extrema[:, None], x, rtol=_TOLERANCE, atol=0).any(axis=1)
        if not (fresh & (excess.max(axis=0, initial=0) > _TOLERANCE)).any():
            break
        x = np.union1d(x, extrema)
    return _measured(mapped, order, basis.factored(values))


@dataclass(frozen=True, eq=False)
class _Basis:
    """K(x) = Π (x − node) · Σ value · weight/(x − node), the barycentric form of Lagrange's interpolant.

    Each unknown value is K at its node over the ceiling there, so it lies between 0 and 1, and the programme
    is well scaled however deep the stopbands are. Where the terminations fix K(0), the first node is 0 and
    its value is 1.
    """

    nodes: Array
    log_weights: Array
    signs: Array

    @classmethod
    def on(cls, mapped: MappedMask, candidates: Array, order: int) -> "_Basis":
        """Leja's nodes among `candidates` in the passbands: each is where the basis is worst so far."""
        ceilings = mapped.ceiling(candidates)
        nodes, units = ([], []) if mapped.mismatch is None else ([0.0], [mapped.mismatch])
        while len(nodes) <= order:
            growth = _log_distances(candidates, np.array(nodes)).sum(axis=1) - np.log(ceilings)
            nodes.append(candidates[growth.argmax()])
            units.append(ceilings[growth.argmax()])
        gaps = np.subtract.outer(nodes, nodes) + np.eye(len(nodes))
        with np.errstate(divide="ignore"):
            log_weights = np.log(units) - np.log(abs(gaps)).sum(axis=1)
        return cls(np.array(nodes), log_weights, np.sign(gaps).prod(axis=1))

    def rows(self, x: Array) -> tuple[Array, Array]:
        """K(x) = exp(log_size) · (row @ values), as rows whose largest entry is ±1, and their log sizes."""
        distances, sides = _log_distances(x, self.nodes), np.where(x[:, None] < self.nodes, -1.0, 1.0)
        logs = self.log_weights - distances
        largest = logs.max(axis=1, keepdims=True)
        rows = np.exp(logs - largest) * self.signs * sides * sides.prod(axis=1, keepdims=True)
        return rows, largest[:, 0] + distances.sum(axis=1)

    def roots(self, values: Array) -> Array:
        """The roots of K."""
        used = np.isfinite(self.log_weights)
        return np.r_[self.nodes[~used], _fraction_zeros(self.nodes[used], self._residues(values)[used])]

    def factored(self, values: Array) -> LossPolynomial:
        """K by its roots, made exactly double where it touches zero within the solver's tolerance.

        A pair that is split by the square root of that tolerance would move the elements by as much.
        """
        roots = self.roots(values)
        nearest = np.maximum(roots.real, 0)
        touching = (abs(self.rows(nearest)[0] @ values) < _TOUCH) & (roots.real > 0)
        touching |= (roots.imag == 0) & (roots.real > 0)
        on_axis, others = np.sort(roots[touching].real), roots[~touching]
        single, pairs = np.zeros(len(on_axis) % 2), on_axis[len(on_axis) % 2 :].reshape(-1, 2)
        at_origin = abs(others) < _TOUCH * self.nodes[self.nodes > 0].min()
        log_gain = self.log_weights.max() + np.log(max(self._residues(values).sum(), TINY))
        return LossPolynomial(
            float(log_gain), np.r_[single, pairs.mean(axis=1).repeat(2), np.where(at_origin, 0, others)]
        )

    def _residues(self, values: Array) -> Array:
        return values * self.signs * np.exp(self.log_weights - self.log_weights.max())


def _pass_points(mapped: MappedMask, order: int) -> Array:
    """Points in each passband that crowd towards its ends, as the extrema of K do."""
    steps = np.sin(np.linspace(0, np.pi / 2, _POINTS_PER_ORDER * order + 1)) ** 2
    low, high = mapped.low[mapped.passes, None], mapped.high[mapped.passes, None]
    return np.unique(np.clip(low + (high - low) * steps, low, high))


def _cutting_points(roots: Array) -> Array:
    """K's extrema, and the middle of any wide dip beyond the passbands, whose minimum is at its far end."""
    beyond = np.sort(roots[(roots.imag == 0) & (roots.real > 1)].real)
    return np.r_[LossPolynomial(0.0, roots).turning_points(), np.sqrt(beyond[:-1] * beyond[1:])]


def _solve(basis: _Basis, mapped: MappedMask, x: Array) -> tuple[Array, float] | None:
    """The values of K and ln t that are best on the points x, or None if there are none."""
    floor = mapped.floor(x)
    log_unit = (basis.rows(x[floor > 0])[1] - np.log(floor[floor > 0])).min()
    matrix, limits = _constraints(basis, mapped, x, log_unit)
    bounds = [(float(mapped.mismatch is not None), 1.0), *[(0.0, 1.0)] * (len(basis.nodes) - 1), (0.0, None)]
    cost = np.r_[np.zeros(len(basis.nodes)), -1]
    used = np.isfinite(limits)
    answer = linprog(cost, matrix[used], limits[used], bounds=bounds, method="highs-ds", options=_HIGHS)
    if not answer.success or answer.x[-1] <= 0:
        return None
    return answer.x[:-1], float(log_unit + np.log(answer.x[-1]))


def _constraints(basis: _Basis, mapped: MappedMask, x: Array, log_unit: float) -> tuple[Array, Array]:
    """matrix @ (values, t/unit) ≤ limits, with the ceilings first and the floors second on a leading axis."""
    rows, log_size = basis.rows(x)
    floor = mapped.floor(x)
    with np.errstate(divide="ignore", over="ignore"):
        ceilings = np.exp(np.log(mapped.ceiling(x)) - log_size)
        floors = np.exp(np.log(floor) + log_unit - log_size)
    # Without this, a band that does not bind could be left with a root of K in it, or K with a lower degree.
    clearance = np.where(((floor > 0) & (floors < _CLEARANCE)) | (x == FAR), _CLEARANCE, 0.0)
    matrix = np.array([np.c_[rows, np.zeros(len(x))], np.c_[-rows, floors]])
    return matrix, np.array([np.where(ceilings > len(basis.nodes), np.inf, ceilings), -clearance])


def _measured(mapped: MappedMask, order: int, found: LossPolynomial) -> Optimum:
    """The optimum, with what the solver's tolerance left over taken out of the passbands and of K(0)."""
    if len(found.roots) < order:
        return Optimum(mapped, order)
    if mapped.mismatch:
        found = found.starting_at(mapped.mismatch)
    else:
        found = replace(found, log_gain=found.log_gain + found.margins_db(mapped)[mapped.passes].min() / DB)
    spare = found.margins_db(mapped)
    if spare[mapped.passes].min() < -_ROUNDING_DB:
        return Optimum(mapped, order)
    return Optimum(mapped, order, found, float(spare[~mapped.passes].min()))


def _log_distances(x: Array, nodes: Array) -> Array:
    return np.log(np.maximum(abs(x[:, None] - nodes), TINY))


def _fraction_zeros(poles: Array, residues: Array) -> Array:
    """The zeros of Σ residue/(x − pole), as the finite eigenvalues of an arrowhead pencil."""
    if len(poles) < 2:
        return np.zeros(0, complex)
    centre, size = np.median(poles.real), np.sqrt(abs(residues) / abs(residues).max())
    arrow = np.diag(np.r_[0, poles - centre])
    arrow[0, 1:], arrow[1:, 0] = size * np.sign(residues), size
    zeros = eigvals(arrow, np.diag(np.r_[0, np.ones(len(poles))]))
    zeros = zeros[np.argsort(abs(zeros))[: len(poles) - 1]]
    return zeros[np.isfinite(zeros)] + centre
