"""A signal-flow graph as controlled sources and matched lines."""

from typing import Any

import networkx as nx

from synth.circuit.graph import GROUND, Circuit, add, inject

_RAILS = ("re", "im")


def add_signal_flow(
    circuit: Circuit, flow: "nx.DiGraph[Any]", source: str, sink: str, *, delay: float, scale: float
) -> None:
    """Put a graph whose edges have a complex `gain` and a `delay` of 0 or 1 between matched ports.

    Port 1 drives the real part of the signal `source`, and port 2 gives that of `sink` times `scale`. Ports 3
    and 4, if the circuit has them, do the same for the imaginary parts. Each part of a signal is the voltage
    of a net of 1 Ω to ground, into which currents are summed. A delay is a line of 1 Ω, and is itself the
    load of the net that feeds it. An imaginary rail that nothing drives is left out.
    """
    ports, impedances = circuit.graph["ports"], circuit.graph["z0"]
    rails = _rail_graph(flow)
    driven = [f"{source}{rail}" for rail in _RAILS[: len(ports) // 2]]
    live = set(driven).union(*(nx.descendants(rails, net) for net in driven))
    rails.remove_nodes_from(set(rails) - live)
    for port, impedance in zip(ports, impedances, strict=True):
        add(circuit, "R", port, GROUND, impedance)
    for rail, inlet, outlet, impedance in zip(
        _RAILS, ports[::2], ports[1::2], impedances[1::2], strict=False
    ):
        inject(circuit, f"{source}{rail}", inlet, 1)
        inject(circuit, outlet, f"{sink}{rail}", 2 * scale / impedance)
    for net, onward in rails.adjacency():
        if not any(edge["delay"] for edge in onward.values()):
            add(circuit, "R", net, GROUND, 1)
        for end, edge in onward.items():
            if edge["delay"]:
                add(circuit, "T", net, GROUND, 1, other=(end, GROUND), delay=delay)
            else:
                inject(circuit, end, net, edge["gain"])


def _rail_graph(flow: "nx.DiGraph[Any]") -> "nx.DiGraph[Any]":
    """The same graph with real gains, and a node for each part of a signal."""
    rails: nx.DiGraph[Any] = nx.DiGraph()
    for start, end, edge in flow.edges(data=True):
        re, im = edge["gain"].real, edge["gain"].imag
        for first, second, gain in (("re", "re", re), ("im", "im", re), ("re", "im", im), ("im", "re", -im)):
            if gain:
                rails.add_edge(f"{start}{first}", f"{end}{second}", gain=gain, delay=edge["delay"])
    return rails
