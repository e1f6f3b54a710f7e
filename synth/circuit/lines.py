"""Lines of unequal length and with loss, in a circuit graph whose lines were all added alike."""

import math
from collections.abc import Sequence

from synth.circuit.graph import Circuit, add


def set_lines(circuit: Circuit, delays: Sequence[float], losses: Sequence[float] = ()) -> None:
    """Give the lines, in the netlist's order, their delays in seconds and any losses in nepers.

    SPICE's ideal line has no loss, so a matched tee of three resistors goes in front of it.
    """
    lines = sorted(
        (x for x in circuit.edges(keys=True, data=True) if x[3]["kind"] == "T"), key=lambda x: x[3]["index"]
    )
    for (start, end, name, line), delay, loss in zip(
        lines, delays, losses or [0.0] * len(lines), strict=True
    ):
        line["delay"] = float(delay)
        if loss:
            middle, inner = (f"{net}{name.lower()}" for net in ("pad", "in"))
            circuit.remove_edge(start, end, name)
            circuit.add_edge(inner, end, name, **line)
            for net in (start, inner):
                add(circuit, "R", net, middle, line["value"] * math.tanh(loss / 2), role="loss")
            add(circuit, "R", middle, end, line["value"] / math.sinh(loss), role="loss")
