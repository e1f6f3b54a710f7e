"""A lattice as a network of matched ports: its S-parameters, its circuit, and the proof of that."""

import numpy as np

from synth.circuit.graph import Circuit, new_circuit
from synth.circuit.signal_flow import add_signal_flow
from synth.data.arrays import Array
from synth.lattices.flow import INPUT, OUTPUT
from synth.lattices.result import Lattice, attainable, transfer_of
from synth.lattices.transfer import Transfer
from synth.simulate.verification import Verification, verify_circuit

_Z0 = 50.0
_LOWEST = 1e-6  # Stands for DC, as a share of the span's top, since an AC analysis cannot start at zero.
_RUNS, _RUN_POINTS = 8, 32  # SPICE is quick on evenly spaced runs; these crowd where the poles do.
_GAINS = (1e-3, 1e2)  # Outside these the netlist is scaled, since its checks are of absolute errors.
_CIRCUIT_LIMIT = 1e-8


def span_of(lattice: Lattice) -> tuple[float, float]:
    """The positive frequencies that matter."""
    low, high = lattice.span or (0, lattice.sample_rate / 2)
    return low or _LOWEST * high, high


def telling_frequencies(lattice: Lattice) -> Array:
    """Rising points of the span, crowded around each pole and its mirror image."""
    low, high = span_of(lattice)
    around = abs(transfer_of(lattice).angles()) * lattice.sample_rate / (2 * np.pi)
    points = np.r_[np.linspace(low, high, _RUNS * _RUN_POINTS), around[(around > low) & (around < high)]]
    return np.unique(points)


def scattering(transfer: Transfer, angles: Array) -> Array:
    """H as S21. If it is complex, the imaginary parts of its input and output are at ports 3 and 4."""
    response, inlet_to_outlet = transfer.at(angles), np.array([[0, 0], [1, 0]])
    if transfer.real:
        return response[:, None, None] * inlet_to_outlet
    mirrored = transfer.at(-angles).conj()
    same, crossed = (response + mirrored) / 2, (response - mirrored) / 2j
    return np.kron(np.array([[same, -crossed], [crossed, same]]).transpose(2, 0, 1), inlet_to_outlet)


def netlist_scale(lattice: Lattice) -> float:
    """The power of ten by which the netlist's output is multiplied: 1, unless the gain is extreme."""
    peak = transfer_of(lattice).peak()
    return 1.0 if _GAINS[0] <= peak <= _GAINS[1] else float(10 ** -np.floor(np.log10(peak)))


def scale_notes(scale: float) -> list[str]:
    """A sentence for the user if the netlist is scaled."""
    return [] if scale == 1 else [f"The gain is far from 1, so the netlist gives {scale:g} times H."]


def circuit(lattice: Lattice) -> Circuit:
    """The lattice as delays and controlled sources."""
    scale = netlist_scale(lattice)
    pins = (
        "S21 is H." if lattice.real else "p1 and p3 take the input's two parts; p2 and p4 give the output's."
    )
    graph = new_circuit(
        [_Z0] * (2 if lattice.real else 4),
        span_of(lattice),
        f"A digital lattice. Delays: {lattice.delays}. The ports are matched. {pins}",
        "Its waves are complex, so a delay is two lines wherever the imaginary part is not zero.",
        *scale_notes(scale),
    )
    add_signal_flow(graph, lattice.signal_flow(), INPUT, OUTPUT, delay=1 / lattice.sample_rate, scale=scale)
    return graph


def verify(lattice: Lattice, graph: Circuit) -> Verification:
    """The netlist in SPICE, against H in pole-zero form."""
    transfer, scale = transfer_of(lattice), netlist_scale(lattice)
    edges = np.quantile(telling_frequencies(lattice), np.linspace(0, 1, _RUNS + 1))
    frequency = np.linspace(edges[:-1], edges[1:], _RUN_POINTS, endpoint=False).T.ravel()
    expected = scale * scattering(transfer, 2 * np.pi * frequency / lattice.sample_rate)
    limit = max(_CIRCUIT_LIMIT, attainable(transfer)) * scale * transfer.peak()
    return verify_circuit(graph, frequency, expected, limit=limit, against="H(z)")
