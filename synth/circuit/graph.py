"""The circuit graph that every synthesis ends in, and that every exporter and solver reads.

Nodes are nets: "0" is ground, and the ports are "p1", "p2", … Each edge is an element, keyed by its SPICE
name, with a `kind`, a `value`, its `index` in the netlist, and its `other` pair of nets if it has one:

    R, L, C   between the edge's ends
    G, E      a current or voltage source between the ends, of `value` times the voltage across `other`;
              G's current flows through the source from the first end to the second
    T         a line of impedance `value` and of some `delay`, from the ends to the `other` pair

The graph's attributes are:

    ports, z0       the ports' nets and their impedances
    span            the frequencies that it models
    mutuals         (inductor, inductor, k) for each coupling
    mutual_names    their SPICE names, if those are not K1, K2, …
    ac_only         true for a circuit that is not meant to be stable
    notes           sentences for the netlist's header
    cautions        findings for both the header and the user
    failed          the checks that it failed, for the header
    name            the subcircuit's name
    reference_pin   true if the netlist has a last pin "ref" in the place of ground
"""

from collections import Counter
from collections.abc import Iterable
from copy import copy
from typing import Any, Literal, TypeAlias

import networkx as nx

from synth.data.netlist_options import DEFAULT_NAME

GROUND = "0"
STRAY_RESISTANCE = 1e-3  # Ohms that LTspice puts in series with each inductor, unless it is told otherwise.
# The reactance of an inductor whose impedance level is free, about 32 kΩ. The stray resistance leaves it a Q
# of 3e7, and so does the 1e-12 S that a simulator may put from each net to ground.
FREE_REACTANCE = (STRAY_RESISTANCE / 1e-12) ** 0.5
Kind = Literal["R", "L", "C", "G", "E", "T"]
Circuit: TypeAlias = "nx.MultiDiGraph[Any]"


def new_circuit(z0: Iterable[float], span: tuple[float, float], *notes: str) -> Circuit:
    """An empty circuit with one port for each reference impedance."""
    impedances = tuple(map(float, z0))
    ports = tuple(f"p{k}" for k in range(1, len(impedances) + 1))
    circuit: Circuit = nx.MultiDiGraph()
    circuit.graph.update(ports=ports, z0=impedances, span=tuple(map(float, span)), notes=list(notes))
    circuit.graph.update(mutuals=[], mutual_names=(), cautions=[], ac_only=False, counts=Counter())
    circuit.graph.update(name=DEFAULT_NAME, reference_pin=False, failed=())
    circuit.add_nodes_from((GROUND, *ports))
    return circuit


def with_attributes(circuit: Circuit, **attributes: Any) -> Circuit:
    """The same elements, which are shared and not copied, with some of the graph's attributes changed."""
    changed = copy(circuit)
    changed.graph = circuit.graph | attributes
    return changed


def add(
    circuit: Circuit,
    kind: Kind,
    start: str,
    end: str,
    value: float,
    *,
    other: tuple[str, str] | tuple[()] = (),
    delay: float = 0.0,
    role: str = "",
) -> str:
    """Add one element, and return its name. Those with a `role` carry it in their name, and count apart."""
    counts = circuit.graph["counts"]
    counts[kind + role] += 1
    name = f"{kind}{role}{counts[kind + role]}"
    circuit.add_nodes_from(other)
    details = {"delay": float(delay)} if kind == "T" else {}
    circuit.add_edge(
        start, end, name, kind=kind, value=float(value), other=other, index=counts.total(), **details
    )
    return name


def add_in_series(circuit: Circuit, edge: tuple[str, str, str], resistance: float, *, role: str) -> None:
    """Put a resistor between an element and its second end, on a new net."""
    (start, end, name), part = edge, circuit.edges[edge]
    inner = role + name.lower()
    circuit.remove_edge(*edge)
    circuit.add_edge(start, inner, name, **part)
    add(circuit, "R", inner, end, resistance, role=role)


def inject(circuit: Circuit, into: str, control: str, gain: float) -> None:
    """Drive a current of `gain` times the voltage at `control` from ground into a net."""
    if gain:
        add(circuit, "G", GROUND, into, gain, other=(control, GROUND))


def add_gyrator(circuit: Circuit, first: str, second: str, conductance: float) -> None:
    """A grounded gyrator: its nodal admittances are +conductance at (first, second), and minus that back."""
    inject(circuit, first, second, -conductance)
    inject(circuit, second, first, conductance)


def couple(circuit: Circuit, first: str, second: str, factor: float) -> None:
    """Couple two inductors, by name, with their dots at their first ends."""
    circuit.graph["mutuals"].append((first, second, float(factor)))
