"""A filter with a direct path from source to load, as a model for the estimation core.

It is the band-pass model with another prior, and with a convention for the reference planes.

A pass-reject filter reflects far from resonance. That fixes its planes, as it does a band-pass filter's. A
band-stop filter is a matched line there, so only the sum of its ports' phases shows. Their difference is set:

| Form | Port 1's plane lies |
|---|---|
| With a matrix to be near | Where the matrix is nearest that one |
| The line form | At the first cavity |
| Any other complete form | Where S11 and S22 are most alike, as in a design, and M_SL is positive |
| A topology with fewer couplings | Where the data put it, since only there does the topology fit |

What the line itself reflects is then M_SL − 1 and a term M_SS at the source, since it may have any phase.
Moving delay from one port to the other changes little else. So, as far as the data allow, the delay is shared
to make S11 and S22 alike. The standard errors are those for the planes so chosen.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize_scalar

from synth.coupling.bands import MATCHED, far_reflection
from synth.coupling.equivalents import rotations_to
from synth.coupling.line import LINE, QUARTER_WAVE, Cavities, LineModel, slid
from synth.coupling.response import MatrixModel, NodeVoltages
from synth.coupling.rotations import distance
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.estimation.mismatch import MISMATCH_SPREADS
from synth.estimation.port_extension import CURVATURE, LOSS, PHASE, SLOPE, TERMS
from synth.estimation.posterior import LARGEST_ERROR, mark_undetermined
from synth.estimation.prior import Prior
from synth.extraction.model import EXTENSION_SPREADS, LEAKAGE_SPREADS, FilterFit, FilterModel
from synth.extraction.state import Filter, FilterSamples
from synth.extraction.stop_band import WeightedFit

HELD = 1e-5  # The spread of a value that only a convention sets.
LENGTH_SPREAD = 0.1  # In radians. Cavities on a line stand about an odd number of quarter waves apart.

_ENTRY_SPREAD = 3.0  # These matrices have no typical values: any entry may be as large as a port's coupling.
_SLOPE_SPREAD = 0.1  # Of dM/dΩ. Lines between the cavities disperse as much as a probe does.
_REFLECTED = 0.01  # By a through line and its connectors.
# How the two cables differ from what is expected, in each term. That looks much like a change of the matrix.
_UNEQUAL_CABLES = np.inf, 0.003, 2e-5, 0.002
_COMPLETE = "folded", "arrow", "transversal"
_ANGLES = 24  # Places of the reference planes that are tried in half a wave.
_ALIKE = np.linspace(-3, 3, 121)  # The Ω over which S11 and S22 are made alike.
_MISFIT_WEIGHT = 10.0  # What a rotation leaves outside a topology counts so much more than a distance.


@dataclass(frozen=True, eq=False)
class NotchModel(FilterModel):
    """A `matched` filter is near a matched line far from resonance. With a `port_term`, its M_SS is free.

    Port 1's phase is held at any `plane` that is given, and its delay at any `slope`. Its phase slope is
    expected to lie near any distance `apart` from port 2's, and any lines between its cavities near some
    `lengths`. `notches` holds each cavity's z and its doubt, as `for_errors` gives them.
    """

    matched: bool = False
    port_term: bool = False
    plane: float | None = None
    slope: float | None = None
    apart: float | None = None
    lengths: Array | float = QUARTER_WAVE
    notches: tuple[Array, Array] | None = None

    @classmethod
    def of(cls, samples: FilterSamples, state: Filter, topology: Topology | str = "folded") -> "NotchModel":
        """The model for a filter that has its planes where they are to stay."""
        matched, topology = is_matched(state), Topology.parse(topology, state.order)
        plane = float(state.extensions[0, PHASE]) if matched and topology.name in _COMPLETE else None
        apart = float(state.extensions[:, SLOPE] @ [1, -1])
        return cls(samples, topology, matched=matched, port_term=matched, plane=plane, apart=apart)

    @cached_property
    def matrix(self) -> MatrixModel:
        if self.topology.name == LINE:
            return LineModel.of(self.topology.order, port_term=self.port_term)
        plain = FilterModel(self.samples, self.topology, self.dispersion, self.held_slope).matrix
        entries = plain.entries.copy()
        entries[0, 0] = self.port_term
        return replace(plain, entries=entries)

    def at(self, state: Filter) -> FilterFit:
        if isinstance(self.matrix, LineModel):
            state = state.with_signs(np.r_[np.ones(state.order + 1), np.sign(state.values[0, -1])])
        else:
            state = state.sign_normalised(self.topology)
        own = self.matrix.pack(*state.network())
        return _NotchFit(self, self.pack(own, state.leakage, state.extensions, state.mismatch))

    def errors(self, x: Array, errors: Array, spread: Array) -> Filter:
        matrix = self.matrix
        if not isinstance(matrix, LineModel):
            return super().errors(x, errors, spread)
        (offsets, _, lengths), slopes = matrix.places, matrix.slopes(x)
        errors, spread = errors.copy(), spread.copy()
        spread[offsets] = np.inf  # Any `notches` come from the data.
        if self.matched:  # A line's length is no screw, and what is expected of it will do.
            errors[lengths], spread[lengths] = np.minimum(errors[lengths], spread[lengths]), np.inf
            errors[lengths] = np.r_[0, errors[lengths[1:]].clip(max=LARGEST_ERROR)]
        errors = mark_undetermined(errors, spread)
        own = errors[: len(matrix.pairs)]
        spreads = np.sqrt(np.tensordot(np.nan_to_num(own, posinf=0) ** 2, slopes**2, 1))
        spreads[abs(slopes[np.isinf(own)]).max(axis=0, initial=0) > HELD] = np.inf
        return Filter(spreads, errors[matrix.dampings], 0 * slopes[0], self.split(errors)[1][:, :TERMS])

    @cached_property
    def through(self) -> Array:
        """Where the source-load coupling lies among the unknowns, if the topology has one."""
        return np.flatnonzero(np.ptp(self.matrix.pairs, axis=1) > self.topology.order)

    @cached_property
    def firm_prior(self) -> Prior:
        matrix, count = self.matrix, len(self.matrix.pairs)
        typical, own = np.zeros(matrix.size), np.full(matrix.size, _SLOPE_SPREAD)
        own[:count] = _ENTRY_SPREAD
        ports, spreads = np.zeros((2, TERMS)), np.tile(EXTENSION_SPREADS, (2, 1))
        alike = [SLOPE, CURVATURE, LOSS][self.slope is not None or self.apart is None : 3 * self.matched]
        ports[0, SLOPE], spreads[:, alike] = self.apart or 0, np.array(_UNEQUAL_CABLES)[alike]
        for term, value in ((PHASE, self.plane), (SLOPE, self.slope)):
            if value is not None:
                ports[0, term], spreads[0, term] = value, HELD
        if self.matched:
            typical[self.through], own[self.through], own[: self.port_term] = 1, _REFLECTED, 2 * _REFLECTED
        if self.matched and isinstance(matrix, LineModel):
            first, *between = matrix.places.lengths
            typical[between], own[between], own[first] = self.lengths, LENGTH_SPREAD, HELD
        if self.notches is not None and isinstance(matrix, LineModel):
            typical[matrix.places.offsets], own[matrix.places.offsets] = self.notches
        spread = self.pack(own, LEAKAGE_SPREADS, spreads, MISMATCH_SPREADS)
        pools = self.split(np.arange(len(spread)))[1].T[alike]
        return Prior(self.pack(typical, 0, ports, 0), spread, (matrix.dampings, *pools))


class _NotchFit(FilterFit):
    def prior(self, *, firm: bool = False) -> Prior:
        """With the sign that the source-load coupling has."""
        prior = super().prior(firm=firm)
        assert isinstance(self.model, NotchModel)
        prior.typical[self.model.through] *= np.sign(self.x[self.model.through])
        return prior


def for_errors(found: WeightedFit) -> FilterFit:
    """The same values, in the model that gives their standard errors.

    That holds port 1's delay. And where notches coincide, splitting them changes nothing to first order, so
    a linear estimate would call them undetermined. But S21 = Π(Ω − zero)/Π(Ω − pole) is known to some ε
    there, so no zero lies further off than the r for which Π(r + distance to each zero) = ε Π|zero − pole|.
    """
    model, state = found.fit.model, found.fit.state
    assert isinstance(model, NotchModel)
    model = replace(model, slope=float(state.extensions[0, SLOPE]) if model.matched else None)
    if model.topology.name == LINE:
        offsets, radii = Cavities.of(state.values).offsets, np.geomspace(HELD, _ENTRY_SPREAD, 200)
        zeros, far = 1j * state.damping - offsets, np.sqrt(1 - far_reflection(state.values) ** 2)
        known = np.interp(-offsets, found.expected.samples.position, found.expected.spread()[0]) / far
        allowed = known * abs(zeros[:, None] - state.poles()).prod(axis=1)
        products = (abs(zeros[:, None] - zeros) + radii[:, None, None]).prod(axis=2)
        model = replace(model, notches=(offsets, radii[(products < allowed).sum(axis=0).clip(max=199)] / 2))
    return model.at(state)


def slope_apart(samples: FilterSamples) -> float:
    """By how much port 1's phase slope exceeds port 2's, if S11/S21 is real without them, as in a design."""
    ratios = {port: values * samples.values[0].conj() for port, values in samples.reflections.items()}
    return float(np.mean([(-1) ** k * median_slope(samples.position, x**2) / 2 for k, x in ratios.items()]))


def median_slope(position: Array, values: Array) -> float:
    """The phase slope that half of the values exceed, with the weak ones counting less."""
    turns = values[1:] * values[:-1].conj()
    slopes, weights = np.angle(turns) / np.diff(position), np.sqrt(abs(turns)) + np.finfo(float).tiny
    return float(np.quantile(slopes, 0.5, weights=weights, method="inverted_cdf"))


def is_matched(state: Filter) -> bool:
    """Whether a filter is about a matched line far from resonance, so that its planes need the convention."""
    return far_reflection(state.values) < MATCHED


def moved(state: Filter, angle: float) -> Filter:
    """The same response, with the planes slid by an angle."""
    values, phases = slid(state.values, angle)
    extensions = state.extensions.copy()
    extensions[:, PHASE] -= phases
    return replace(state, values=values, extensions=extensions)


def at_first_cavity(state: Filter) -> Filter:
    """A filter in the line form, with port 1's plane at its first cavity if that is free."""
    for _ in range(3 * is_matched(state)):  # One step is exact only on a line that is matched exactly.
        state = moved(state, Cavities.of(state.values).lengths[0])
    return state


def in_topology(state: Filter, topology: Topology, guide: Array | None) -> Filter:
    """A filter rotated towards a topology other than the line form, with its planes by the convention."""

    def turned(angle: float) -> tuple[float, Filter]:
        other = moved(state, angle) if angle else state
        rotations, misfits = rotations_to(other.values, topology, guide)
        found = [other.transformed(rotation) for rotation in rotations]
        costs = _MISFIT_WEIGHT * misfits + [0 if guide is None else distance(x.values, guide) for x in found]
        return float(costs.min()), found[int(costs.argmin())]

    if not is_matched(state):
        return turned(0)[1]
    if guide is None and topology.name in _COMPLETE:
        solved = NodeVoltages(state.values, state.damping, _ALIKE)
        angle = float(np.angle(np.vdot(solved.scattering(0, 0), solved.scattering(1, 1)))) / 4
        both = [turned(angle + more)[1] for more in (0, QUARTER_WAVE)]
        return max(both, key=lambda each: each.sign_normalised(topology).values[0, -1])
    angles, step = np.linspace(0, np.pi, _ANGLES, endpoint=False, retstep=True)
    best = min(angles, key=lambda angle: turned(angle)[0])
    return turned(minimize_scalar(lambda x: turned(x)[0], bounds=(best - step, best + step)).x)[1]
