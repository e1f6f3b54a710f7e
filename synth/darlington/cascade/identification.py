"""From samples of S to the polynomials of the lossless two-ports that may lie behind them.

1. Vector fitting at rising orders gives the poles, which are the roots of g, and their number.
2. With g known, S11 = h/g, S22 = ∓h*/g and S21 = f/g are linear in h and f. A one-port gives f f* instead,
   from 1 − |S11|² = f f*/(g g*).
3. Each form of f is fitted. Those that fit about as well as any are offered, with the fewest zeros first.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.optimize import minimize_scalar

from synth.darlington.cascade.polynomials import MP, Characteristic, from_roots, plus, precise, raised
from synth.darlington.cascade.response import Points
from synth.data.arrays import Array, rms
from synth.estimation.least_squares import least_squares
from synth.estimation.noise import Misfit, NoiseMeter
from synth.estimation.thinning import arc_length
from synth.rational.vector_fitting import VectorFitter

MAX_DEGREE = 40  # Twenty resonators. It bounds the time of the scan over orders, and of the synthesis.
ROUNDING = 1e-11  # An rms error in S that rounding explains, in a rational fit of exact data.

_PATIENCE = 4  # Once only noise is left, the scan ends after so many orders without a gain: two resonators.
_BEYOND_CHANCE = 2.0  # A false alarm would cost a whole scan or a wrong note, so the threshold is doubled.
_SAME = 1.15  # Errors within this factor are equally good, since spare poles always fit a little noise.
_NEARLY = 4.0  # A form of f is tried if its error is within this factor of the best. It is only a start.
_GAIN = 0.9  # A form with more zeros is tried only if they lower the error by this factor.
_CONSTRAINED = 1.1  # Making roots multiple, or putting them on the axis, may raise the error by this factor.
_MERGE_WITHIN = 0.5  # Roots further apart than this, relative to their size, are not one multiple root.
_APART = 0.02  # The relative gap between a complex pair's roots on the axis, so that a fit can part them.


@dataclass(frozen=True, eq=False)
class Poles:
    """The `values` of one order's poles, and the `misfit` of the rational fit that has them."""

    values: Array
    misfit: Misfit

    @property
    def error(self) -> float:
        """The rational fit's rms error. No circuit with so many poles does much better."""
        return self.misfit.rms


def likely_poles(points: Points, data: Array, order: int | None = None) -> list[Poles]:
    """The poles of S at one or two likely orders, the one to try first in front.

    They are the order at which the error falls most, and the least that fits as well as any. A given `order`
    goes first, unless a lower one is exact.
    """
    found = _scan_orders(points, data, order or min(MAX_DEGREE, len(data) // 2), exhaustive=order is not None)
    errors = np.minimum.accumulate([max(poles.error, ROUNDING) for poles in found])
    enough = int(np.argmax(errors <= _SAME * errors[-1]))
    steepest = int(np.argmax(errors[:-1] / errors[1:])) + 1
    counts = [order, enough] if order and errors[-1] > ROUNDING else [min(steepest, enough), enough]
    return [found[count] for count in dict.fromkeys(counts)]


def clear_model_error(misfit: Misfit) -> bool:
    """Whether more than noise is surely left. `Misfit.at_noise` by itself fails now and then by chance."""
    return misfit.excess > _BEYOND_CHANCE * misfit.chance


def _scan_orders(points: Points, data: Array, most: int, *, exhaustive: bool) -> list[Poles]:
    """The vector fits of each order from zero on.

    The determinant stands in for S21: it has every pole, and is rational even with an odd number of lines.
    """
    unit, responses = float(np.median(abs(points.s))), np.diagonal(data, axis1=1, axis2=2)
    if data.shape[1] == 2:  # Over √2, the determinant has the noise of one entry.
        responses = np.column_stack([responses, np.linalg.det(data) / np.sqrt(2)])
    fitter, meter = VectorFitter(points.s / unit, responses, real=True), NoiseMeter(points.frequency)
    found = [Poles(np.zeros(0), meter.misfit((responses - responses.real.mean(axis=0)).T))]
    for count in range(1, most + 1):
        fit = fitter.fit(_starting_poles(abs(fitter.s), responses, count), iterations=12)
        misfit = meter.misfit((fit(fitter.s) - responses).T)
        found.append(Poles(fit.poles * unit, misfit))
        stalled = count > _PATIENCE and min(x.error for x in found[:-_PATIENCE]) < _SAME * misfit.rms
        if misfit.rms < ROUNDING or (stalled and not exhaustive and not clear_model_error(misfit)):
            break
    return found


def _starting_poles(angular: Array, responses: Array, count: int) -> Array:
    """Poles that are dense where the response moves fast."""
    rising = np.argsort(angular)
    shares = np.linspace(0, 1, 2 * (count // 2) + 3)
    marks = np.interp(shares, arc_length(responses[rising]), angular[rising])
    centres, widths = marks[2:-1:2], (marks[3::2] - marks[1:-2:2]) / 2
    return np.r_[[-np.median(marks)] * (count % 2), -np.maximum(widths, 1e-6 * centres) + 1j * centres]


def all_pass_fit(s: Array, determinant: Array, poles: Array, *, lossy: bool) -> tuple[float, int]:
    """The uniform dissipation d, and the sign, for which det S is nearest ±g(−s − d)/g(s + d).

    If all parts have the same dissipation, the network is a lossless one at s + d.
    """

    def overlap(shift: float) -> tuple[float, int]:
        model = np.prod((-s[:, None] - 2 * shift - poles) / (s[:, None] - poles), axis=1)
        return min((rms(determinant - sign * model), sign) for sign in (1, -1))

    shift = 0.0
    if lossy and len(poles):
        most = 0.95 * float(-poles.real.max())
        shift = most * minimize_scalar(lambda x: overlap(x * most)[0], bounds=(0, 1), method="bounded").x
    return shift, overlap(shift)[1]


@dataclass(frozen=True, eq=False)
class Candidate:
    """A two-port in the variable (s + `dissipation`)/`angular`, and about how far it is from the data."""

    two_port: Characteristic
    angular: float
    dissipation: float
    error: float


def two_port_candidates(
    points: Points, data: Array, poles: Poles, *, lines: bool, lossy: bool
) -> Iterator[Candidate]:
    """The lossless two-ports with these poles that may have this S, the simplest first."""
    angular = 1.0 if lines else _geometric_mean(poles.values)
    shift, sign = all_pass_fit(points.s, np.linalg.det(data), poles.values, lossy=lossy)
    s, roots, degree = (points.s + shift) / angular, (poles.values + shift) / angular, len(poles.values)
    weight = np.prod(1 / (s[:, None] - roots), axis=1)
    both = np.r_[data[:, 0, 0], data[:, 1, 1]]
    reflection = _PolynomialFit(np.r_[s, -s], np.r_[weight, sign * weight], both, degree)
    transmission, floor = (data[:, 0, 1] + data[:, 1, 0]) / 2, max(reflection.errors[-1], ROUNDING)
    forms = [
        form
        for count in range(degree + 1 if lines else 1)
        for power in range(int(sign > 0), degree - count + 1, 2)
        for form in _forms(
            s * s,
            weight * s**power * points.secant**count,
            transmission,
            (degree - count - power) // 2,
            power,
            count,
        )
    ]
    h = reflection.powers()
    for form, zeros in _simplest(forms, s * s, transmission, floor, 1):
        squares = tuple(np.repeat(zeros.values, zeros.counts).tolist())
        two_port = Characteristic(h, zeros.gain, form.at_origin, squares, form.lines, tuple(roots))
        yield Candidate(two_port, angular, shift, max(floor, zeros.error))


def one_port_candidates(points: Points, data: Array, poles: Poles) -> Iterator[Candidate]:
    """Lossless two-ports with the reflection h/g, for which f f*/(g g*) = 1 − |S11|²."""
    angular = _geometric_mean(poles.values)
    s, roots, degree = points.s / angular, poles.values / angular, len(poles.values)
    weight = np.prod(1 / (s[:, None] - roots), axis=1)
    reflection = _PolynomialFit(s, weight, data[:, 0, 0], degree)
    power, floor = 1 - abs(data[:, 0, 0]) ** 2 + 0j, max(reflection.errors[-1], ROUNDING)
    forms = [
        form
        for count in range(degree + 1)
        for form in _forms(s * s, abs(weight * s**count) ** 2 + 0j, power, degree - count, count, 0)
    ]
    h = reflection.powers()
    for form, zeros in _simplest(forms, s * s, power, floor, 2):
        squares, surplus, gain = _square_root(zeros)
        two_port = Characteristic(np.convolve(h, from_roots(surplus)), gain, form.at_origin, squares)
        yield Candidate(two_port, angular, 0.0, max(floor, zeros.error))


def _geometric_mean(poles: Array) -> float:
    return float(np.exp(np.log(abs(poles)).mean())) if len(poles) else 1.0


def _square_root(power: "_Roots") -> tuple[tuple[complex, ...], list[complex], float]:
    """The squares and the gain of an even or odd f, from those of f f*, and the surplus factor's roots.

    Reciprocity needs each root of f f* twice. A root that is there once is doubled by a factor common to h
    and g. On the axis a lone root would mean gain, so neighbours are joined, and a last one is moved off.
    """
    squares = np.repeat(power.values, power.counts // 2).tolist()
    lone = power.values[power.counts % 2 == 1]
    on_axis = (lone.imag == 0) & (lone.real < 0)
    axis = np.sort(lone[on_axis].real)[::-1]
    squares += (-np.sqrt(axis[:-1:2] * axis[1::2])).tolist()
    doubled = np.r_[lone[~on_axis], -axis[len(axis) // 2 * 2 :]]
    surplus = -np.sqrt(np.r_[doubled, doubled[doubled.imag != 0].conj()])
    return (*squares, *doubled.tolist()), surplus.tolist(), float(np.sqrt(abs(power.gain)))


class _PolynomialFit:
    """The real polynomials p, of each degree, for which weight × p(x) is nearest some values.

    The basis is made orthonormal on the samples by Arnoldi's process, so any degree is well conditioned.
    """

    def __init__(self, x: Array, weight: Array, values: Array, degree: int) -> None:
        self.size = float(np.linalg.norm(weight / abs(weight).max()) * abs(weight).max())
        self.recurrence = np.zeros((degree + 1, degree))
        basis = np.zeros((degree + 1, len(x)), complex)
        basis[0] = weight / self.size
        for k in range(degree):
            column = x * basis[k]
            for _ in range(2):
                overlap = (basis[: k + 1] @ column.conj()).real
                column -= overlap @ basis[: k + 1]
                self.recurrence[: k + 1, k] += overlap
            self.recurrence[k + 1, k] = np.linalg.norm(column)
            basis[k + 1] = column / self.recurrence[k + 1, k]
        self.coefficients = (basis @ values.conj()).real
        self.errors = [rms(row) for row in np.cumsum(self.coefficients[:, None] * basis, axis=0) - values]

    def roots(self, degree: int) -> Array:
        """The roots of the fit of one degree."""
        matrix = self.recurrence[:degree, :degree].copy()
        if degree:
            lead = self.coefficients[degree] or np.finfo(float).eps
            matrix[:, -1] -= self.recurrence[degree, degree - 1] * self.coefficients[:degree] / lead
        return np.linalg.eigvals(matrix).astype(complex)

    def powers(self) -> Array:
        """The fit of full degree, in rising powers and extended precision."""
        basis = [precise([1]) / MP.mpf(self.size)]
        for k, column in enumerate(self.recurrence.T):
            following = raised(basis[k])
            for earlier, overlap in zip(basis, precise(column), strict=False):
                following = plus(following, earlier * -overlap)
            basis.append(following / MP.mpf(column[k + 1]))
        total = precise([0])
        for polynomial, coefficient in zip(basis, precise(self.coefficients), strict=True):
            total = plus(total, polynomial * coefficient)
        return total


class _Form(NamedTuple):
    """A form of f: so many `free` roots in s², so many zeros at the origin, and so many unit elements."""

    free: int
    error: float
    at_origin: int
    lines: int
    weight: Array
    fit: _PolynomialFit


def _forms(x: Array, weight: Array, values: Array, most: int, at_origin: int, lines: int) -> list[_Form]:
    fit = _PolynomialFit(x, weight, values, most)
    return [_Form(free, error, at_origin, lines, weight, fit) for free, error in enumerate(fit.errors)]


@dataclass(frozen=True, eq=False)
class _Roots:
    """gain × Π (x − values)^counts, with its rms error. A complex value stands for its conjugate too."""

    gain: float
    values: Array
    counts: Array
    error: float


def _simplest(
    forms: list[_Form], x: Array, values: Array, floor: float, each: int
) -> Iterator[tuple[_Form, _Roots]]:
    """The forms that fit nearly as well as any, with the fewest free roots first.

    Where the simplest has zeros off the axis, one with more zeros that are all on it goes before, if it
    fits as well: noise hides the zeros of a deep stopband, and a ladder can have no others.
    """
    forms = sorted((form for form in forms if np.isfinite(form.error)), key=lambda form: form[:2])
    bound = _NEARLY * max(min((form.error for form in forms), default=0.0), floor)

    def constrained(form: _Form, error: float, on_axis: bool) -> _Roots | None:
        roots, goal = form.fit.roots(form.free), _CONSTRAINED * max(error, ROUNDING)
        return _constrained_roots(x, form.weight, values, roots, goal, each=each, on_axis=on_axis)

    for form in forms:
        if form.error > bound:
            continue
        bound = _GAIN * form.error
        for larger in (other for other in forms if other.fit is form.fit and other.free >= form.free):
            if roots := constrained(larger, form.error, True):
                yield larger, roots
                break
        if roots := constrained(form, form.error, False):
            yield form, roots


def _constrained_roots(
    x: Array, weight: Array, values: Array, roots: Array, goal: float, *, each: int, on_axis: bool
) -> _Roots | None:
    """Some roots, grouped into as few multiple ones as keep the error within `goal`; or None.

    Noise of size ε splits a root of multiplicity k by the k-th root of ε, and takes roots deep in a stop
    band off the axis, so only a fit can tell. Multiplicities are made as large as possible, and divisible
    by `each`. With `on_axis`, that is required, and so are negative roots, whose zeros are on the axis.
    """
    groupings = sorted(_clusterings(roots), key=lambda grouping: (grouping[1] % each).any())
    if on_axis:
        groupings = [
            (c, k) for c, k in groupings if not ((k % each).any() or c.imag.any() or (c.real > 0).any())
        ]
        sizes = np.sort(abs(roots))[: len(roots) // each * each].reshape(-1, each).mean(axis=1)
        groupings.append((-sizes * (1 + _APART * np.arange(len(sizes))) + 0j, np.full(len(sizes), each)))
    fits = (_fitted_roots(x, weight, values, *grouping) for grouping in groupings)
    return next((found for found in fits if found.error <= goal), None)


def _clusterings(roots: Array) -> Iterator[tuple[Array, Array]]:
    """Centres and sizes of clusters in the upper half plane, from the coarsest to each root by itself."""
    if len(roots) > 1:
        distances = abs(roots[:, None] - roots) / (abs(roots[:, None]) + abs(roots))
        tree = linkage(distances[np.triu_indices(len(roots), 1)], "single")
        for height in np.unique(tree[tree[:, 2] < _MERGE_WITHIN, 2])[::-1]:
            labels = fcluster(tree, height, "distance")
            clusters = [roots[labels == label] for label in np.unique(labels)]
            upper = [cluster for cluster in clusters if cluster.imag.max() >= 0]
            centres = [c.mean() if c.imag.min() > 0 else c.real.mean() for c in upper]
            yield np.array(centres, complex), np.array([len(cluster) for cluster in upper])
    yield roots[roots.imag >= 0], np.ones((roots.imag >= 0).sum(), int)


def _fitted_roots(x: Array, weight: Array, values: Array, centres: Array, counts: Array) -> _Roots:
    """The roots of given multiplicities that fit best. The gain is eliminated by variable projection."""
    paired = centres.imag != 0

    def unpack(parameters: Array) -> Array:
        roots = parameters[: len(centres)].astype(complex)
        roots[paired] += 1j * parameters[len(centres) :]
        return roots

    def evaluate(roots: Array) -> tuple[Array, Array, float]:
        factors = np.where(paired, (x[:, None] - roots) * (x[:, None] - roots.conj()), x[:, None] - roots)
        curve = weight * np.prod(factors**counts, axis=1)
        return factors, curve, float(np.vdot(curve, values).real / np.vdot(curve, curve).real)

    def problem(parameters: Array) -> tuple[Array, Callable[[], Array]]:
        roots = unpack(parameters)
        factors, curve, gain = evaluate(roots)

        def jacobian() -> Array:
            share = gain * curve[:, None] * counts / np.where(factors == 0, 1, factors)
            across = np.where(paired, 2 * (roots.real - x[:, None]), -1)
            columns = np.hstack([share * across, (share * 2 * roots.imag)[:, paired]])
            return columns - np.outer(curve, (curve.conj() @ columns).real) / np.vdot(curve, curve).real

        return gain * curve - values, jacobian

    start = np.r_[centres.real, centres.imag[paired]]
    upper = np.where(np.r_[~paired & (centres.real < 0), np.zeros(paired.sum(), bool)], 0, np.inf)
    found = least_squares(problem, start, upper=upper, tolerance=1e-3, max_iterations=40, damping=1e-6)
    return _Roots(evaluate(unpack(found.x))[2], unpack(found.x), counts, rms(found.residual))
