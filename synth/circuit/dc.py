"""What a circuit needs for a DC operating point, and the resistors that supply it.

At DC a capacitor is open and an inductor is a short. SPICE's equations are then singular if a net has no path
to ground, or if inductors close a loop. A line counts as what it is in Richards' variable: a shorted stub or
a line between two nets as an inductor, and an open stub as a capacitor. A controlled source is no path.

The rules here do not lean on the user's deck, which may leave a pin open or join it to another such circuit.
So a pin may not float or be shorted to ground, unless it floats together with another pin, as in a low-pass.
"""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import networkx as nx

from synth.circuit.graph import GROUND, Circuit, add, add_in_series

_ROLE = "dc"  # In the names of the added resistors and nets.
# These are shares of the first port's impedance. Each changes S by about its own size or its inverse, times
# the square of the voltage or current that the circuit builds up there.
_BLEED = 1e8  # Of a resistor from a floating net to ground: 5 GΩ at 50 Ω.
_GROUNDED_LOSS = 1e-10  # Of a resistor between an inductor and ground: 5 nΩ.
_FLOATING_LOSS = 1e-8  # Of one between two nets, where a smaller one would round their other elements away.
_LEAST_LOSS, _LARGEST_BLEED = 1e-11, 1e12  # Ohms. SPICE takes a pivot below 1e-13 for zero.


def add_dc_paths(circuit: Circuit) -> None:
    """Add the resistors that the operating point needs, as Rdc1, Rdc2, … after all other elements."""
    level = circuit.graph["z0"][0]
    for start, end, name in _loop_closers(circuit):
        part = circuit.edges[start, end, name]
        if part["kind"] == "T":  # A shorted stub, whose short becomes the resistor.
            part["other"] = _ROLE + name.lower(), GROUND
            add(circuit, "R", part["other"][0], GROUND, level * _GROUNDED_LOSS, role=_ROLE)
        else:  # A negative inductor needs a negative resistor, if its current is to decay.
            loss = level * (_GROUNDED_LOSS if end == GROUND else _FLOATING_LOSS)
            add_in_series(circuit, (start, end, name), math.copysign(loss, part["value"]), role=_ROLE)
    for net in _floating_nets(circuit):
        add(circuit, "R", net, GROUND, min(level * _BLEED, _LARGEST_BLEED), role=_ROLE)
    if has_dc_resistors(circuit):
        circuit.graph["notes"].append(
            "The Rdc resistors are not part of the filter: they give SPICE a DC operating point."
        )


def has_dc_resistors(circuit: Circuit) -> bool:
    """Whether `add_dc_paths` added any."""
    return bool(circuit.graph["counts"][f"R{_ROLE}"])


def scale_dc_resistors(circuit: Circuit, *, bleeds: float = 1.0, losses: float = 1.0) -> None:
    """Multiply the effect of the added resistors of each sort, as far as SPICE can resolve them."""
    for _, end, name, part in circuit.edges(keys=True, data=True):
        if not name.startswith(f"R{_ROLE}"):
            continue
        if part["value"] > circuit.graph["z0"][0]:
            part["value"] = min(part["value"] / bleeds, _LARGEST_BLEED)
        elif end == GROUND or losses > 1:  # One between two nets is as small as rounding allows.
            part["value"] = max(part["value"] * losses, _LEAST_LOSS)


def dc_faults(circuit: Circuit) -> list[str]:
    """A net of each part that floats, and an element of each loop of shorts."""
    return [*_floating_nets(circuit), *(name for *_, name in _loop_closers(circuit))]


def _floating_nets(circuit: Circuit) -> list[str]:
    """The far end of each open stub; and of each part without a path to ground, its pin or stiffest net."""
    pins, parts = set(circuit.graph["ports"]), list(circuit.edges(data=True))
    touches = Counter(net for start, end, part in parts for net in (start, end, *part["other"]))
    tips = [net for net in circuit if touches[net] == 1 and net not in {GROUND, *pins}]
    paths: nx.Graph[str] = nx.empty_graph(circuit.nodes)
    paths.add_edges_from([*(short[:2] for short in _shorts(circuit)), *((tip, GROUND) for tip in tips)])
    capacitance: dict[str, float] = dict.fromkeys(circuit, 0.0)
    for start, end, part in parts:
        if part["kind"] in "RE":
            paths.add_edge(start, end)
        elif part["kind"] == "C":
            capacitance[start] += abs(part["value"])
            capacitance[end] += abs(part["value"])
    return tips + [
        max(sorted(nets), key=lambda net: (net in pins, capacitance[net]))
        for nets in nx.connected_components(paths)
        if GROUND not in nets and len(nets & pins) < 2
    ]


def _loop_closers(circuit: Circuit) -> list[tuple[str, str, str]]:
    """The edges that close a loop of shorts, or short a pin. Given a choice, they are those on ground."""
    joined: Any = nx.utils.UnionFind()
    closers = []
    for first, second, name in sorted(_shorts(circuit), key=lambda short: short[1] == GROUND):
        shorted = {joined[GROUND], *(joined[pin] for pin in circuit.graph["ports"])}
        if joined[first] == joined[second] or (second == GROUND and joined[first] in shorted):
            closers.append((first, second, name))
        else:
            joined.union(first, second)
    return closers


def _shorts(circuit: Circuit) -> Iterator[tuple[str, str, str]]:
    """The two nets that each inductor or line joins at DC, and its name."""
    for start, end, name, part in circuit.edges(keys=True, data=True):
        if part["kind"] == "L" or (part["kind"] == "T" and part["other"][0] == GROUND):
            yield start, end, name
        elif part["kind"] == "T" and end == GROUND:
            yield start, part["other"][0], name
