"""Each channel's coupling matrix by rational interpolation alone, which is exact for exact data."""

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.coupling.rotations import normalise_signs, rotate_to, to_folded
from synth.data.arrays import Array, spread
from synth.multiplexer.loewner import Conditions
from synth.multiplexer.measurements import Measurements
from synth.multiplexer.model import SLOPE, State
from synth.multiplexer.plan import Plan
from synth.multiplexer.rational import rational_model, transmission_zeros
from synth.multiplexer.samples import Trace
from synth.rational.vector_fitting import starting_poles

_POINTS = 1000  # Frequencies in the rational fit, at most.


def interpolated(measurements: Measurements, state: State) -> list[CouplingMatrix]:
    """The channels' matrices. `state` holds the plans, and the feeds' delays roughly."""
    inside = np.flatnonzero(abs(state.layout.position(measurements.traces[0].frequency)) <= 1)
    traces = [trace.take(inside[spread(len(inside), _POINTS)]) for trace in measurements.traces]
    return [
        _in_topology(folded_matrix(_conditions(traces, state, port)), plan)
        for port, plan in enumerate(state.layout.plans, 1)
    ]


def _conditions(traces: list[Trace], state: State, port: int) -> Conditions:
    """A channel's interpolation conditions, from a rational model in its own s = jΩ."""
    plans, plan, frequency = state.layout.plans, state.layout.plans[port - 1], traces[0].frequency
    # Its reflection, its transmissions with the common port's first, then what shows the far poles.
    own = sorted((t for t in traces if port in (t.row, t.column)), key=lambda t: t.row != t.column)
    chosen = own + [t for t in traces if t.column == 0 and t.row != port]
    edges = [(*plan.band.lowpass(other.band.frequency([-1, 1])), other.guess.order) for other in plans]
    fit = rational_model(
        1j * plan.band.lowpass(frequency),
        state.layout.position(frequency),
        np.column_stack([t.values for t in chosen]),
        np.array([state.feeds[[t.row, t.column], SLOPE].sum() for t in chosen]),
        np.concatenate([starting_poles(low, high, order) for low, high, order in edges]),
    )
    zeros = transmission_zeros(fit, range(1, len(own)), plan.guess.order, plan.topology.most_zeros)
    return Conditions.of(fit.poles, fit.residues[:, 0], fit.polynomial[0, 0], zeros)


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
    """The real matrix of the channel's topology, with the guess's values where the junction hides them."""
    guess, damping = plan.guess, np.median(-folded.diagonal().imag[1:-2])
    values = folded.real.copy()
    values[-2:, -2:] = to_folded(guess.values)[-2:, -2:]
    if values[~plan.topology.allowed].any():
        values = rotate_to(values, plan.topology, near=guess.values)
    values = np.where(plan.hidden, guess.values, normalise_signs(values * plan.topology.allowed))
    quality = 1 / (guess.band.fractional * damping) if damping > 0 else np.inf
    return CouplingMatrix(values, guess.f0, guess.bw, unloaded_q=quality)
