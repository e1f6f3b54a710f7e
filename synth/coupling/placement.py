"""How many zeros a design's topology may have, and where its triplets and quartets go."""

from collections.abc import Callable
from typing import Any

from synth.coupling.line import LINE
from synth.coupling.synthesis import Prototype
from synth.coupling.topology import NAMES, Topology
from synth.data.errors import refusal
from synth.data.findings import Call

FAMILIES = ("triplets", "quartets")
_USUAL_ZEROS = 6  # Few filters are built with more, and six triplets already have 720 solutions.


def name_of(topology: Topology | str) -> str:
    """A topology as it was typed, in lower case; empty if it was not typed."""
    return topology.strip().lower() if isinstance(topology, str) else ""


def capacity(family: str, order: int) -> int:
    """The zeros that a family's sections make if neighbours share a resonator.

    >>> capacity("triplets", 7), capacity("quartets", 7), capacity("quartets", 6)
    (3, 4, 3)
    """
    return (order - 1) // 2 if family == "triplets" else 2 * (order - 1) // 3


def zero_limit(
    topology: Topology | str, order: int | None, max_zeros: int | None, band_stop: bool
) -> Callable[[int], int]:
    """For each order, the most zeros that a search may place; in a band-stop filter, reflection zeros.

    Unless both the order and the number of zeros are given, no cross coupling reaches a port.
    """
    name = name_of(topology)
    if band_stop and name in (*FAMILIES, "inline"):
        cause = "a band-stop filter needs a source-load coupling, which the topology {topology} lacks"
        raise refusal("band-stop-topology", cause, "Use {cure}.", Call(topology="folded"), topology=name)
    if order is None and name not in (*FAMILIES, *NAMES, LINE):
        cause = "the topology {topology} needs a fixed order"
        advice = "Give {arg.order} with it, or choose one of {names}."
        names = [*FAMILIES, *NAMES, LINE]
        raise refusal("topology-without-order", cause, advice, topology=str(topology), names=names)

    def limit(size: int) -> int:
        if name in FAMILIES:
            held = capacity(name, size)
        elif name == LINE and not band_stop:  # Pass-reject cavities, each of which makes a zero.
            held = size
        elif name in (*NAMES, LINE):
            asked = size == order and max_zeros is not None
            held = 0 if name == "inline" else size if asked else max(size - 2, 0)
        else:
            held = min(Topology.parse(topology, order or size).most_zeros, size)
        return min(held, _USUAL_ZEROS if max_zeros is None else max_zeros)

    return limit


def topology_for(topology: Topology | str, prototype: Prototype) -> Topology:
    """The topology that was given, or a family's sections for this response, spread along the main line.

    A quartet makes two zeros, and needs its diagonal unless the response is symmetric. A zero that is left
    over gets a triplet. Sections share a resonator only where the order forces them to.

    >>> import numpy as np
    >>> str(topology_for("quartets", Prototype.chebyshev(6, 20, np.array([-2, 2]))))
    'inline+2-5'
    """
    order = len(prototype.roots)
    if (family := name_of(topology)) not in FAMILIES:
        return Topology.parse(topology, order)
    if (count := len(prototype.zeros)) > (most := capacity(family, order)):
        cause = "with order {order}, {family} make at most {most:#zero}, and there are {count}"
        values: dict[str, Any] = {"order": order, "family": family, "most": most, "count": count}
        raise refusal(
            "too-many-zeros", cause, "Raise the order, or use {cure}.", Call(topology="folded"), **values
        )
    spans = [2] * count if family == "triplets" else [3] * (count // 2) + [2] * (count % 2)
    # The spare couplings of the main line go between the sections first, and then round to the ends.
    gaps = [0] * (len(spans) + 1)
    turns = [*range(1, len(spans)), 0, len(spans)]
    for k in range(order - 1 - sum(spans)):
        gaps[turns[k % len(turns)]] += 1
    pairs, first = list(Topology.parse("inline", order).couplings), 1
    for gap, span in zip(gaps, spans, strict=False):
        first += gap
        pairs += [(first, first + span)] + [(first, first + 2)] * (not prototype.symmetric)
        first += span
    return Topology(order, tuple(pairs))
