"""Jinja filters that read a circuit graph or a coupling graph."""

from typing import Any


def elements(circuit: Any) -> list[dict[str, Any]]:
    """A circuit's elements in the order that they were added, each with its `name` and `nodes`."""
    found = [
        {**data, "name": name, "nodes": (start, end, *data["other"])}
        for start, end, name, data in circuit.edges(keys=True, data=True)
    ]
    return sorted(found, key=lambda element: element["index"])


def arcs(couplings: Any) -> list[dict[str, Any]]:
    """Each coupling with the places of its ends, when the nodes stand in a row."""
    place = {node: index for index, node in enumerate(couplings)}
    return [
        {
            "left": min(place[a], place[b]),
            "span": abs(place[a] - place[b]),
            "name": f"{a}-{b}",
            "value": value,
        }
        for a, b, value in couplings.edges(data="coupling")
    ]
