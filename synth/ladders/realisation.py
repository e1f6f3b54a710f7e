"""From the loss polynomial K to a ladder of real parts, checked against the mask.

1. The spectral factors of K and 1 + K give S11, and a continued fraction gives the prototype's values. Both
   lose about two digits for each order, so they are left to the cascade's extended precision.
2. Each arm, a multiple of T(s), is expanded into inductors and capacitors in Foster's second form.
3. The parts get their Q, and are rounded to an E-series.
4. The margins are measured on that circuit, and not on the polynomial.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import cycle, islice, permutations
from typing import Any

import numpy as np

from synth.darlington.cascade.polynomials import MP, Characteristic
from synth.darlington.cascade.response import lumped_points, scattering
from synth.darlington.cascade.sections import OTHER_ARM, Arm, Branch, Group, Part, parts, with_quantities
from synth.darlington.cascade.zero_removal import extract_sections
from synth.data.arrays import Array
from synth.data.errors import refusal
from synth.data.findings import Call
from synth.data.mask import Mask
from synth.ladders.programme import DB, TINY, LossPolynomial, Optimum, loss_ratio, maximise_margin
from synth.ladders.result import Branches
from synth.ladders.variable import Variable

# The shares of the margin that go to the pass bands. Later ones are tried if real parts miss the mask.
SHARES = {"both": (0.5, 0.75, 0.25, 0.95), "pass": (1.0,), "stop": (0.0,)}
ROUNDING_DB = 1e-5  # A limit that is missed by no more than this is kept: ten times the programme's rounding.

# E12 and E24 are older than the rule that gives E96, and depart from it.
_E24 = (10, 11, 12, 13, 15, 16, 18, 20, 22, 24, 27, 30, 33, 36, 39, 43, 47, 51, 56, 62, 68, 75, 82, 91)
E_SERIES = {
    "E12": tuple(10 * value for value in _E24[::2]),
    "E24": tuple(10 * value for value in _E24),
    "E96": tuple(round(100 * 10 ** (k / 96)) for k in range(96)),
}

_SAME_LOAD = 1e-7  # The relative difference between two loads that rounding explains.
_GOLDEN = (np.sqrt(5) - 1) / 2  # Its multiples, modulo one, shuffle a list evenly and without chance.
_LEAST_DAMPING = 1e-12  # Keeps the first guess of every pole in the left half-plane.
_MAX_TRIALS = 250  # Of neighbouring E-series values, for one ladder: each costs one response.
_OPEN_END = 1e4  # A band that ends at 0 or inf is checked to this factor beyond every other frequency.
_POINTS_PER_ORDER = 6  # Enough for every ripple to show as a turn of the loss.
_ZOOMS, _ZOOM_STEPS = 8, np.arange(1, 4) / 4  # Each zoom on an extremum makes the steps four times finer.
_FLAT_DB = 1e-8  # An extremum this near both its neighbours needs no closer look.


@dataclass(frozen=True)
class Components:
    """The Q of inductors and capacitors at the frequency `q_at`, and the E-series of their values, if any."""

    inductor_q: float = math.inf
    capacitor_q: float = math.inf
    q_at: float = 1.0
    e_series: str | None = None

    @property
    def ideal(self) -> bool:
        """Whether the parts are lossless and of any value."""
        return self.inductor_q == self.capacitor_q == math.inf and self.e_series is None

    def lossy(self, branches: Branches) -> Branches:
        """The same ladder with loss."""
        angular = 2 * math.pi * self.q_at
        rates = {"L": angular / self.inductor_q, "C": angular / self.capacitor_q}
        lossy = (replace(part, dissipation=rates[part.kind]) for part in parts(branches))
        return tuple(with_quantities(branches, lossy))

    def rounded(self, branches: Branches, score: Callable[[Branches], float]) -> Branches:
        """The nearest E-series values or, if their `score` is negative, neighbours whose score is not."""
        if self.e_series is None:
            return branches
        series, exact = E_SERIES[self.e_series], parts(branches)

        def built(steps: Array) -> Branches:
            chosen = (replace(p, value=_series_value(series, k)) for p, k in zip(exact, steps, strict=True))
            return tuple(with_quantities(branches, chosen))

        start = np.array([_nearest_step(series, part.value) for part in exact])
        return built(_climb(start, list(_moves(branches)), lambda steps: score(built(steps))))


@dataclass(frozen=True)
class BuildOptions:
    """The terminations and the form.

    A `load` of None is free, and a `first` of None is series unless the load forbids it.
    """

    z0: float
    load: float | None
    first: Arm | None
    margin_in: str
    components: Components

    @property
    def mismatch(self) -> float | None:
        """K where T is zero, and the ladder is a pair of wires."""
        return None if self.load is None else (self.load - self.z0) ** 2 / (4 * self.load * self.z0)


@dataclass(frozen=True)
class Prototype:
    """z_in = g₁T + 1/(g₂T + 1/(g₃T + …)) over a source of 1 Ω, ending in a load of `load` ohms."""

    values: tuple[float, ...]
    load: float


@dataclass(frozen=True, eq=False)
class Realisation:
    """One ladder: of `exact` values, and as `built`, with the latter's margins and their frequencies."""

    optimum: Optimum
    prototype: Prototype
    z0: tuple[float, float]
    exact: Branches
    built: Branches
    margins: Array
    places: Array

    @property
    def shortfall_db(self) -> float:
        """By how much the worst band is missed."""
        return max(0.0, float(-self.margins.min()))

    @property
    def passed(self) -> bool:
        """Whether the mask is met."""
        return self.shortfall_db <= ROUNDING_DB


def realisations(mask: Mask, optimum: Optimum, options: BuildOptions) -> Iterator[Realisation]:
    """Ladders of the optimum's order, the preferred one first."""
    shares = SHARES[options.margin_in]
    for share in shares[:1] if options.components.ideal or not optimum.feasible else shares:
        values, first, load = _oriented(_with_margin_shared(optimum, share), options)
        exact = _expand(values, optimum.mapped.variable, options.z0, first)
        checker = _MaskChecker(mask, optimum.mapped.variable, optimum.order, (options.z0, load))
        built = options.components.rounded(options.components.lossy(exact), checker.score_db)
        yield Realisation(optimum, values, checker.z0, exact, built, *checker.worst(built))


def _with_margin_shared(optimum: Optimum, share: float) -> LossPolynomial:
    """K with a share of the margin moved from the stop bands to the pass bands."""
    assert optimum.polynomial is not None
    if share * optimum.margin_db <= 0:
        return optimum.polynomial
    moved = maximise_margin(optimum.mapped.tightened(share * optimum.margin_db), optimum.order)
    return moved.polynomial if moved.polynomial and moved.feasible else optimum.polynomial


def _oriented(polynomial: LossPolynomial, options: BuildOptions) -> tuple[Prototype, Arm, float]:
    """The prototype, its first arm and its load. The dual of a ladder has the inverse load."""
    firsts: list[Arm] = [options.first] if options.first else ["series", "shunt"]
    for first in firsts:
        for mirrored in (False, True):
            found = prototype(polynomial, mirrored=mirrored)
            load = options.z0 * (found.load if first == "series" else 1 / found.load)
            if math.isclose(load, options.load or options.z0, rel_tol=_SAME_LOAD):
                return found, first, options.load or options.z0
            if options.load is None:
                return found, first, load
    # At an even order, unequal terminations decide which arm comes first.
    raise refusal(
        "wrong-first-arm",
        "this ladder of order {order} cannot both start in {first} and end in that load",
        "Leave {arg.first} out, or raise the order by one.",
        Call(first=None),
        order=len(polynomial.roots),
        first=options.first,
    )


def prototype(polynomial: LossPolynomial, *, mirrored: bool = False) -> Prototype:
    """The ladder with S11 = F/E, where E(T)E(−T) ∝ 1 + K(−T²) and F(T)F(−T) ∝ K(−T²).

    The roots of E are in the left half-plane. So are those of F, unless it is `mirrored`; that inverts the
    load if an odd number of them are real.
    """
    zeros = [-zero if mirrored else zero for zero in _reflection_zeros(polynomial.roots)]
    two_port = Characteristic.from_zeros(zeros, [], MP.exp(-polynomial.log_gain / 2))
    sections = extract_sections(replace(two_port, poles=_rough_poles(polynomial)), z0=(1.0,))
    *values, load = (part.value for part in parts(sections))
    return Prototype(tuple(values), load)


def _reflection_zeros(roots: Array) -> list[Any]:
    """One of each pair T = ±√−x: the left one, or on the axis each in turn."""
    on_axis = (roots.imag == 0) & (roots.real > 0)
    paired = [sign * 1j * MP.sqrt(x) for x in np.sort(roots[on_axis].real)[::2] for sign in (1, -1)]
    return paired + [-MP.sqrt(-MP.mpc(x)) for x in roots[~on_axis]]


def _rough_poles(polynomial: LossPolynomial) -> tuple[complex, ...]:
    """The roots of E in double precision: those of 1 + K are the eigenvalues of a cyclic matrix."""
    order = len(polynomial.roots)
    cycle = np.roll(np.diag(np.r_[-1, np.ones(order - 1)]), 1, axis=1) * np.exp(-polynomial.log_gain / order)
    shuffle = np.argsort(np.arange(order) * _GOLDEN % 1)  # Roots in order would make it far from normal.
    x = np.linalg.eigvals(np.diag(np.sort(polynomial.roots.real)[shuffle]) + cycle)
    poles = np.sqrt(-x[x.imag >= 0].astype(complex))
    paired = x[x.imag >= 0].imag > 0
    damped = -np.maximum(poles.real, _LEAST_DAMPING) + 1j * poles.imag * paired
    return (*damped, *damped[paired].conj())


def _expand(prototype: Prototype, variable: Variable, z0: float, first: Arm) -> Branches:
    """Series and shunt arms in turn: in series an impedance g·z0·T, and in shunt an admittance g·T/z0."""
    branches, arm = [], first
    for value in prototype.values:
        shape, size = (variable.inverse, 1 / value) if arm == "series" else (variable, value)
        branches.append(Branch(arm, _foster_form(shape, size / z0)))
        arm = OTHER_ARM[arm]
    return tuple(branches)


def _foster_form(admittance: Variable, factor: float) -> Part | Group:
    """Foster's second form: one member in parallel for each pole of the admittance.

    For a crystal that is the usual model, its motional L and C across the static capacitance.
    """
    members: list[Part | Group] = []
    for pole, residue in admittance.partial_fractions().items():
        k = factor * residue
        if pole == 0:
            members.append(Part("L", 1 / k))
        elif pole == math.inf:
            members.append(Part("C", k))
        else:
            members.append(Group("series", (Part("L", 1 / k), Part("C", k / (2 * math.pi * pole) ** 2))))
    return members[0] if len(members) == 1 else Group("parallel", tuple(members))


def _series_value(series: tuple[int, ...], step: int) -> float:
    """The value that is `step` places above 1 in a series.

    >>> _series_value(E_SERIES["E24"], _nearest_step(E_SERIES["E24"], 4.56e-9))
    4.7e-09
    """
    decade, place = divmod(int(step), len(series))
    return float(f"{series[place]}e{decade - 2}")


def _nearest_step(series: tuple[int, ...], value: float) -> int:
    """The step of the series whose ratio to `value` is nearest to one."""
    guess = round(len(series) * math.log10(value))
    return min(
        range(guess - 1, guess + 2), key=lambda step: abs(math.log(_series_value(series, step) / value))
    )


def _climb(start: Array, moves: list[Array], score: Callable[[Array], float]) -> Array:
    """Hill climbing: take each move that raises the score, until that is zero; or else stay put."""
    steps, best, idle = start, score(start), 0
    for move in islice(cycle(moves), _MAX_TRIALS):
        if best >= 0 or idle == len(moves):
            break
        found, idle = score(steps + move), idle + 1
        if found > best:
            steps, best, idle = steps + move, found, 0
    return steps if best >= 0 else start


def _moves(branches: Branches) -> Iterator[Array]:
    """One part a step up or down; or one up and another of its arm down, which keeps a resonator in tune."""
    unit, first = np.eye(len(parts(branches)), dtype=int), 0
    for branch in branches:
        own = unit[first : first + len(parts(branch))]
        first += len(own)
        yield from (*own, *-own)
        yield from (up - down for up, down in permutations(own, 2))


class _MaskChecker:
    """Measures ladders of one order and variable against a mask, at frequencies that show every ripple."""

    def __init__(self, mask: Mask, variable: Variable, order: int, z0: tuple[float, float]) -> None:
        self.mask, self.z0 = mask, z0
        known = [*mask.edges, *variable.resonances]
        span = min(known) / _OPEN_END, max(known) * _OPEN_END
        steps = np.sin(np.linspace(0, np.pi / 2, _POINTS_PER_ORDER * (order + 1))) ** 2
        reactance = np.r_[np.sqrt(steps), _OPEN_END**steps]
        mapped = variable.frequencies(np.r_[-reactance, reactance], float(np.median(known)))
        edges = np.clip([(band.low, band.high) for band in mask.bands], *span)
        even = edges[:, :1] + np.diff(edges) * steps[1:-1]
        frequency = np.unique(np.r_[edges.ravel(), even.ravel(), mapped])
        inside = (frequency >= edges[:, :1]) & (frequency <= edges[:, 1:])
        self.frequency = frequency[inside.any(axis=0)]

    def score_db(self, branches: Branches) -> float:
        """A quick score that weighs all bands alike: the least factor, in dB, by which K keeps a bound."""
        margins = self.mask.margins(self.frequency, self._transmission(branches, self.frequency))
        limits = np.array([band.loss_db for band in self.mask.bands])
        signs = np.array([-1 if band.kind == "pass" else 1 for band in self.mask.bands])
        with np.errstate(over="ignore"):
            ratios = loss_ratio(limits + signs * margins) / loss_ratio(limits)
        return float(DB * (signs * np.log(np.maximum(ratios, TINY))).min())

    def worst(self, branches: Branches) -> tuple[Array, Array]:
        """Each band's least margin and its frequency, after zooming in on every extremum of the loss."""
        frequency, s21 = self.frequency, self._transmission(branches, self.frequency)
        for _ in range(_ZOOMS):
            rises = np.diff(2 * DB * np.log(np.maximum(abs(s21), TINY)))
            turns = np.flatnonzero((rises[:-1] * rises[1:] <= 0) & (abs(np.diff(rises)) > _FLAT_DB))
            gaps = np.union1d(np.r_[turns, turns + 1], np.flatnonzero(self._at_edge(frequency)))
            finer = (frequency[gaps, None] + np.diff(frequency)[gaps, None] * _ZOOM_STEPS).ravel()
            frequency, kept = np.unique(np.r_[frequency, finer], return_index=True)
            s21 = np.r_[s21, self._transmission(branches, finer)][kept]
        return self.mask.worst(frequency, s21)

    def _at_edge(self, frequency: Array) -> Array:
        """The gaps beside the bands' edges, where an extremum shows as no turn."""
        edge = np.isin(frequency, self.mask.edges)
        return edge[:-1] | edge[1:]

    def _transmission(self, branches: Branches, frequency: Array) -> Array:
        return scattering(branches, lumped_points(frequency), self.z0)[:, 1, 0]
