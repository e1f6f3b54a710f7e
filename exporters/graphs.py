"""Jinja filters that read a circuit graph or a coupling graph."""

import math
from collections.abc import Mapping
from typing import Any

REFERENCE_PIN = "ref"  # The pin that takes the place of node 0. No circuit has a net of this name.


def pins(circuit: Any) -> list[str]:
    """A subcircuit's pins: one for each port, then its reference pin if it has one."""
    return [*circuit.graph["ports"], *[REFERENCE_PIN] * circuit.graph["reference_pin"]]


def elements(circuit: Any) -> list[dict[str, Any]]:
    """A circuit's elements in the order that they were added, each with its `name` and `nodes`."""
    ground = {"0": REFERENCE_PIN} if circuit.graph["reference_pin"] else {}
    found = [
        {**data, "name": name, "nodes": tuple(ground.get(net, net) for net in (start, end, *data["other"]))}
        for start, end, name, data in circuit.edges(keys=True, data=True)
    ]
    return sorted(found, key=lambda element: element["index"])


def delays(circuit: Any) -> list[float]:
    """The delay of each of a circuit's lines."""
    return [data["delay"] for *_, data in circuit.edges(data=True) if data["kind"] == "T"]


def arcs(couplings: Any) -> list[dict[str, Any]]:
    """Each coupling with the places of its ends, when the nodes stand in a row."""
    place = {node: index for index, node in enumerate(couplings)}
    return [
        {
            "left": min(place[a], place[b]),
            "span": abs(place[a] - place[b]),
            "name": f"{a}-{b}",
            "value": edge["coupling"],
            "uncertainty": edge.get("uncertainty"),
        }
        for a, b, edge in couplings.edges(data=True)
    ]


def undetermined(entry: Mapping[str, Any]) -> bool:
    """Whether the data leave a resonator or a coupling of a coupling graph open."""
    return entry.get("uncertainty") == math.inf
