"""A flat, linear subcircuit as a graph, so that the poles of someone else's netlist can be found."""

import re
from collections.abc import Sequence

from synth.circuit.graph import GROUND, Circuit, Kind, add, couple, new_circuit
from synth.data.netlist import Netlist

# The number of nets on each kind of element's line.
_NETS: dict[Kind, int] = {"R": 2, "L": 2, "C": 2, "G": 4, "E": 4}
# SPICE's scale factors. The longer ones come first, so that "meg" is not read as "m".
_SUFFIXES = {"meg": 1e6, "mil": 25.4e-6, "t": 1e12, "g": 1e9, "k": 1e3, "m": 1e-3, "u": 1e-6, "µ": 1e-6}
_SUFFIXES |= {"n": 1e-9, "p": 1e-12, "f": 1e-15, "": 1.0}
_VALUE = re.compile(rf"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)({'|'.join(_SUFFIXES)})[a-z]*")


def parse_circuit(netlist: Netlist, z0: Sequence[float], span: tuple[float, float]) -> "Circuit | None":
    """The graph of a subcircuit of plain R, L, C, K, G and E lines; None if it holds anything else."""
    circuit = new_circuit(z0, span)
    renamed = dict(zip(netlist.pins, circuit.graph["ports"], strict=True)) | {"0": GROUND, "gnd": GROUND}
    names, mutuals = {}, []
    for line in netlist.body:
        name, *fields = line.lower().split()
        match = _VALUE.fullmatch(fields.pop()) if fields else None
        if match is None:
            return None
        value = float(match[1]) * _SUFFIXES[match[2]]
        kind = next((k for k, count in _NETS.items() if (k.lower(), count) == (name[0], len(fields))), None)
        nets = [renamed.get(net, f"net {net}") for net in fields]
        if name[0] == "k" and len(fields) == 2:
            mutuals.append((fields[0], fields[1], value))
        elif kind and (value or kind != "R"):
            names[name] = add(
                circuit, kind, nets[0], nets[1], value, other=(nets[2], nets[3]) if nets[2:] else ()
            )
        else:
            return None
    for first, second, factor in mutuals:
        if not all(names.get(name, "").startswith("L") for name in (first, second)):
            return None
        couple(circuit, names[first], names[second], factor)
    return circuit
