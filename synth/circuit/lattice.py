"""A digital lattice as a circuit between matched ports, whose S21 is H(z).

Each signal of the lattice's signal-flow graph is the voltage of a net of 1 Ω to ground, into which controlled
sources sum their currents. A delay is a line of 1 Ω, which is itself the load of the net that drives it.
Signals are complex, so each has a net for its real part and one for its imaginary part. A complex H has two
more ports, for the imaginary parts of its input and its output.
"""

import networkx as nx
import numpy as np

from synth.circuit.graph import GROUND, Circuit, add, inject, new_circuit
from synth.data.arrays import Array
from synth.data.findings import Finding
from synth.data.sweep import assumed_among
from synth.lattices.result import Lattice, transfer_of
from synth.lattices.structure import INPUT, OUTPUT, SignalFlow

_Z0 = 50.0  # Ohms, the usual reference impedance. H does not depend on it.
_LOWEST = 1e-6  # Stands for DC, as a share of the span's top, since an AC analysis cannot start at zero.
_UNSCALED_PEAKS = (1e-3, 1e2)  # Outside these the netlist is scaled, since its checks are of absolute errors.
_PARTS = ("re", "im")  # The endings of the names of a signal's two nets.


def lattice_circuit(lattice: Lattice) -> Circuit:
    """The lattice as delays and controlled sources."""
    scale = netlist_scale(lattice)
    pins = (
        "S21 is H." if lattice.real else "p1 and p3 take the input's two parts; p2 and p4 give the output's."
    )
    circuit = new_circuit(
        [_Z0] * (2 if lattice.real else 4),
        lattice_span(lattice),
        f"A digital lattice. Delays: {lattice.delays}. The ports are matched. {pins}",
        "Its waves are complex, so a delay is two lines wherever the imaginary part is not zero.",
        *scale_notes(scale),
        *assumed_among(lattice.notes),
    )
    _add_signal_flow(circuit, lattice.signal_flow(), 1 / lattice.sample_rate, scale)
    return circuit


def circuit_response(lattice: Lattice, frequency: Array) -> Array:
    """The S-parameters that the circuit should have before scaling, from the zeros and poles of H."""
    transfer, angles = transfer_of(lattice), 2 * np.pi * frequency / lattice.sample_rate
    response, input_to_output = transfer.at(angles), np.array([[0, 0], [1, 0]])
    if transfer.real:
        return response[:, None, None] * input_to_output
    mirrored = transfer.at(-angles).conj()
    same, crossed = (response + mirrored) / 2, (response - mirrored) / 2j
    return np.kron(np.array([[same, -crossed], [crossed, same]]).transpose(2, 0, 1), input_to_output)


def lattice_span(lattice: Lattice) -> tuple[float, float]:
    """The positive frequencies that the circuit models."""
    low, high = lattice.span or (0, lattice.sample_rate / 2)
    return low or _LOWEST * high, high


def netlist_scale(lattice: Lattice) -> float:
    """The power of ten by which the netlist's output is multiplied: 1, unless the gain is extreme."""
    peak = transfer_of(lattice).peak()
    return 1.0 if _UNSCALED_PEAKS[0] <= peak <= _UNSCALED_PEAKS[1] else float(10 ** -np.floor(np.log10(peak)))


def scale_notes(scale: float) -> list[Finding]:
    """A note for the user if the netlist is scaled."""
    cause = "The gain is far from 1, so the netlist gives {scale:g} times H."
    return [] if scale == 1 else [Finding("netlist-scaled", cause, scale=scale)]


def _add_signal_flow(circuit: Circuit, flow: SignalFlow, delay: float, scale: float) -> None:
    """Put the graph between the ports, with its output times `scale`. Undriven nets are left out."""
    ports, impedances = circuit.graph["ports"], circuit.graph["z0"]
    nets = _real_graph(flow)
    driven = [f"{INPUT}{part}" for part in _PARTS[: len(ports) // 2]]
    live = set(driven).union(*(nx.descendants(nets, net) for net in driven))
    nets.remove_nodes_from(set(nets) - live)
    for port, impedance in zip(ports, impedances, strict=True):
        add(circuit, "R", port, GROUND, impedance)
    for part, inlet, outlet, impedance in zip(
        _PARTS, ports[::2], ports[1::2], impedances[1::2], strict=False
    ):
        inject(circuit, f"{INPUT}{part}", inlet, 1)
        inject(circuit, outlet, f"{OUTPUT}{part}", 2 * scale / impedance)
    for net, onward in nets.adjacency():
        if not any(edge["delay"] for edge in onward.values()):
            add(circuit, "R", net, GROUND, 1)
        for end, edge in onward.items():
            if edge["delay"]:
                add(circuit, "T", net, GROUND, 1, other=(end, GROUND), delay=delay)
            else:
                inject(circuit, end, net, edge["gain"])


def _real_graph(flow: SignalFlow) -> SignalFlow:
    """The same graph with real gains, and a node for each part of a signal."""
    nets: SignalFlow = nx.DiGraph()
    for start, end, edge in flow.edges(data=True):
        re, im = edge["gain"].real, edge["gain"].imag
        for first, second, gain in (("re", "re", re), ("im", "im", re), ("re", "im", im), ("im", "re", -im)):
            if gain:
                nets.add_edge(f"{start}{first}", f"{end}{second}", gain=gain, delay=edge["delay"])
    return nets
