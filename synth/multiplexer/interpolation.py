"""Each channel's coupling matrix by rational interpolation alone, which is exact for exact data.

At a filter's transmission zeros nothing behind it shows, so there the multiplexer's reflection at that port,
and some of its derivatives, are the filter's own. Vector fitting gives a rational model of the multiplexer,
and from it the zeros and those values. A Loewner matrix of them gives the filter's chain matrix, up to a
constant factor that only the couplings next to the junction feel.

This is section 5 of the paper on de-embedding microwave multiplexers by Lefteriu, Olivi, Seyfert and Oldoni.
It works in x = 1/s, which brings the zeros at infinity to x = 0.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, eigvals
from scipy.optimize import linear_sum_assignment

from synth.coupling.matrix import CouplingMatrix
from synth.coupling.response import q_from_damping
from synth.coupling.rotations import normalise_signs, rotate_to, to_folded
from synth.data.arrays import Array
from synth.estimation.least_squares import least_squares
from synth.estimation.port_extension import SLOPE, scan_delay
from synth.estimation.samples import Trace
from synth.estimation.thinning import Runs
from synth.multiplexer.model import Layout
from synth.multiplexer.plan import Plan
from synth.rational.vector_fitting import PoleFit, VectorFitter, starting_poles

_POINTS = 1000  # Frequencies in the rational fit, at most, which bounds its time.
# Round by round, the degree of the polynomial that stands in for what is left of the delays. It starts high,
# while they are least known.
_DEGREES = (6, 3, 3)
_SCAN_WIDTH = 6  # The radians at the end of the span, about one turn, by which a delay may be off.
_SAME_ZERO = 0.02  # Zeros this close, as a share of their distance from the band, are one multiple zero.
# An error ε moves a double zero by about √ε. Two S-parameters share a zero within this multiple of that.
_COMMON_ZERO = 30
_TOO_NOISY = 0.5  # Where that distance is larger, the zeros of the weak S-parameters mean nothing.
_FAR = 30.0  # A zero beyond this |s|, ten times the fitted window, is taken to be at infinity.


def interpolated(traces: Sequence[Trace], layout: Layout, extensions: Array) -> list[CouplingMatrix]:
    """The channels' matrices, from traces on one grid and rough port extensions as (port, term)."""
    inside = np.flatnonzero(abs(layout.position(traces[0].frequency)) <= 1)
    runs = Runs.along(np.linspace(0, _POINTS, len(inside), endpoint=False))
    kept = [trace.take(inside[runs.middle]) for trace in traces]
    return [
        _in_topology(folded_matrix(_conditions(kept, layout, extensions, port)), plan)
        for port, plan in enumerate(layout.plans, 1)
    ]


def _conditions(traces: list[Trace], layout: Layout, extensions: Array, port: int) -> "Conditions":
    """A channel's interpolation conditions, from a rational model in its own s = jΩ."""
    plans, plan, frequency = layout.plans, layout.plans[port - 1], traces[0].frequency
    # First its reflection, then its transmissions, the common port's first. The other paths from the common
    # port are fitted too, since they show the other channels' poles.
    own = sorted((t for t in traces if port in (t.row, t.column)), key=lambda t: t.row != t.column)
    chosen = own + [t for t in traces if t.column == 0 and t.row != port]
    edges = [(*plan.band.lowpass(other.band.frequency([-1, 1])), other.order) for other in plans]
    fit = _rational_model(
        1j * plan.band.lowpass(frequency),
        layout.position(frequency),
        np.column_stack([t.values for t in chosen]),
        np.array([extensions[[t.row, t.column], SLOPE].sum() for t in chosen]),
        np.concatenate([starting_poles(low, high, order) for low, high, order in edges]),
    )
    zeros = transmission_zeros(fit, range(1, len(own)), plan.order, plan.topology.most_zeros)
    return Conditions.of(fit.poles, fit.residues[:, 0], fit.polynomial[0, 0], zeros)


def _rational_model(s: Array, position: Array, data: Array, slopes: Array, poles: Array) -> PoleFit:
    """Partial fractions and a constant for each column of data, less its phase slope along `position`.

    `slopes` and `poles` are where the search for them starts.
    """
    for degree in _DEGREES:
        poles = _fitter(s, position, data, slopes, degree).fit(poles).poles
        span = np.linalg.qr(VectorFitter(s, data).basis(poles))[0]
        slopes = np.array([_phase_slope(span, position, *pair) for pair in zip(data.T, slopes, strict=True)])
    return _fitter(s, position, data, slopes, 0).fit(poles)


def _fitter(s: Array, position: Array, data: Array, slopes: Array, degree: int) -> VectorFitter:
    return VectorFitter(s, data * np.exp(-1j * np.outer(position, slopes)), degree)


def _phase_slope(span: Array, position: Array, values: Array, near: float) -> float:
    """The phase slope without which the values lie nearest the span of some orthonormal columns."""

    def outside(x: Array) -> tuple[Array, Callable[[], Array]]:
        turned = values * np.exp(-1j * x[0] * position)
        both = np.column_stack([turned, -1j * position * turned])
        both -= span @ (span.conj().T @ both)
        return both[:, 0], lambda: both[:, 1:]

    rest = values * np.exp(-1j * near * position)
    start = near + scan_delay(position, rest, _SCAN_WIDTH, zooms=0, basis=span.conj())[1]
    return float(least_squares(outside, [start]).x[0])


def transmission_zeros(
    fit: PoleFit, entries: Sequence[int], order: int, most: int
) -> list[tuple[complex, int]]:
    """A channel's zeros as (s, multiplicity), with those at infinity last.

    The finite ones, `most` at the most, are the zeros of the first of the fit's `entries` that the others
    share; or, where noise hides that, its zeros nearest the band.
    """
    own, *others = (_zeros(fit, entry) for entry in entries)
    own, tolerance = own[abs(own) < _FAR], _COMMON_ZERO * np.sqrt(fit.rms)
    if tolerance < _TOO_NOISY:
        distance = np.median([_distances(own, other) for other in others], axis=0)
        finite = own[np.argsort(distance)[: min(most, np.sum(distance < tolerance))]]
    else:
        finite = own[np.argsort(abs(own))[:most]]
    return [*_with_multiplicity(finite), *[(np.inf, order - len(finite))] * (len(finite) < order)]


def _distances(own: Array, other: Array) -> Array:
    """How far each zero lies from its partner among some others, of which each serves once."""
    apart, distances = abs(own[:, None] - other) / (1 + abs(own[:, None])), np.full(len(own), np.inf)
    matched = linear_sum_assignment(np.sqrt(np.minimum(apart, _TOO_NOISY)))  # Favours the exact matches.
    distances[matched[0]] = apart[matched]
    return distances


def _zeros(fit: PoleFit, entry: int) -> Array:
    """The finite zeros of one entry, as the eigenvalues of its system pencil."""
    system = np.diag(np.r_[fit.poles, fit.polynomial[0, entry]])
    system[:-1, -1], system[-1, :-1] = 1, fit.residues[:, entry]
    roots = eigvals(system, np.diag(np.r_[np.ones(len(fit.poles)), 0]))
    return roots[np.isfinite(roots)]


def _with_multiplicity(zeros: Array) -> list[tuple[complex, int]]:
    """Error splits a multiple zero into a cluster, whose mean is still accurate."""
    clusters = []
    while len(zeros):
        near = abs(zeros - zeros[0]) <= _SAME_ZERO * abs(zeros[0])
        clusters.append((complex(zeros[near].mean()), int(near.sum())))
        zeros = zeros[~near]
    return clusters


@dataclass(frozen=True, eq=False)
class Conditions:
    """The value and 2m − 1 derivatives of H(x) = S22(1/x) at each point of multiplicity m.

    `points` is the paper's M, with a Jordan block for each point and its ones below the diagonal. `leads`
    is u, which marks the start of each block; `values` is v, the first m Taylor coefficients at each point;
    `loewner` is L, for which L Mᵀ − M L = u vᵀ − v uᵀ, and whose diagonal blocks are Hankel matrices.
    """

    points: Array
    leads: Array
    values: Array
    loewner: Array

    @classmethod
    def of(
        cls, poles: Array, residues: Array, constant: complex, zeros: Sequence[tuple[complex, int]]
    ) -> "Conditions":
        """The conditions on constant + Σ residues/(s − poles), at zeros given as (s, multiplicity).

        In x that function is d + Σ r/(x − a). With y = (M − a)⁻¹ u for each pole, v = d u + Σ r y and
        L = −Σ r y yᵀ, which holds every derivative and divided difference at once.
        """
        blocks = [(0 if np.isinf(s) else 1 / s) * np.eye(m) + np.eye(m, k=-1) for s, m in zeros]
        points, leads = block_diag(*blocks), np.concatenate([np.eye(m)[0] for _, m in zeros])
        weights, direct = -residues / poles**2, constant - np.sum(residues / poles)
        images = np.linalg.solve(points - np.eye(len(leads)) / poles[:, None, None], leads)
        return cls(points, leads, direct * leads + weights @ images, -(images.T * weights) @ images)

    def chain(self, s: Array) -> Array:
        """Θ(1/s) = I + [v u]ᵀ (I/s − Mᵀ)⁻¹ L⁻¹ [u −v]: the chain matrix, but for a constant factor."""
        outputs, inputs = self._ends()
        points = s[:, None, None]
        return np.eye(2) + points * outputs @ np.linalg.solve(
            np.eye(len(inputs)) - points * self.points.T, inputs
        )

    def poles(self) -> Array:
        """The poles, in s, of the filter whose chain matrix is Θ itself: the zeros of Θ₂₂."""
        outputs, inputs = self._ends()
        return 1 / np.linalg.eigvals(self.points.T - np.outer(inputs[:, 1], outputs[1]))

    def _ends(self) -> tuple[Array, Array]:
        inputs = np.linalg.solve(self.loewner, np.column_stack([self.leads, -self.values]))
        return np.array([self.values, self.leads]), inputs


def folded_matrix(conditions: Conditions) -> Array:
    """The complex folded matrix of the filter whose chain matrix is Θ, with the outer port as its source.

    Any constant factor on Θ changes only the last resonator's offset and its coupling to the load. With
    both reflections scaled to −1 at infinity, the residues of S are ∓2j b bᵀ, where b holds a mode's port
    couplings, and the resonators' block is j B Bᵀ − diag(poles).
    """
    poles = conditions.poles()
    s = 1j * np.linspace(-2, 2, 4 * len(poles) + 2) + 0.1  # Off the axis, where no zero makes Θ infinite.
    chain = conditions.chain(s)
    data = np.column_stack([chain[:, 0, 1], np.ones(len(s)), -chain[:, 1, 0]]) / chain[:, 1, 1, None]
    basis = np.column_stack([1 / (s[:, None] - poles), np.ones(len(s))])
    *residues, (outer, _, inner) = np.linalg.lstsq(basis, data)[0]
    reflected, passed, _ = np.transpose(residues) / 1j
    source = np.sqrt(reflected / outer / 2j)
    ports = np.column_stack([source, passed / np.sqrt(outer * inner) / (2j * source)])
    matrix = np.zeros((len(poles) + 2,) * 2, complex)
    matrix[1:-1, 1:-1] = 1j * ports @ ports.T - np.diag(poles / 1j)
    matrix[1:-1, [0, -1]], matrix[[0, -1], 1:-1] = ports, ports.T
    return to_folded(matrix)


def _in_topology(folded: Array, plan: Plan) -> CouplingMatrix:
    """The real matrix of the channel's topology, with the nominal values where the junction hides them."""
    nominal, damping = plan.nominal, np.median(-folded.diagonal().imag[1:-2])
    values = folded.real.copy()
    values[-2:, -2:] = to_folded(nominal.values)[-2:, -2:]
    if values[~plan.topology.allowed].any():
        values = rotate_to(values, plan.topology, near=nominal.values)
    values = np.where(plan.hidden, nominal.values, normalise_signs(values * plan.topology.allowed))
    quality = q_from_damping(damping, plan.band)
    return CouplingMatrix(values, nominal.f0, nominal.bw, unloaded_q=quality)
