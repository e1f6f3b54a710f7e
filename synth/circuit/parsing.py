"""A user's flattened subcircuit as a circuit graph, with its ports on some of its pins.

Each element of the graph has the `label` that its user knows it by, such as "X1.L2", and the graph's
`mutual_labels` name its couplings in their order. A short circuit is an E element with no gain, since SPICE
turns 0 Ω into 1 mΩ. A current is sensed as the voltage across 1 Ω, whose drop an E element gives back.
"""

import re
from collections import ChainMap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from networkx.utils import UnionFind

from synth.circuit.elements import Part
from synth.circuit.flattening import FlatNetlist
from synth.circuit.graph import GROUND, Circuit, Kind, add, couple, new_circuit
from synth.circuit.pins import port_nets
from synth.data.errors import refusal
from synth.data.expressions import CONSTANT, Signal, as_signal
from synth.data.netlist import Card

_Pair = tuple[str, str]
_PASSIVE: dict[str, Kind] = {"R": "R", "L": "L", "C": "C"}


@dataclass(frozen=True)
class ParsedCircuit:
    """A `graph`, and the `lines` for ngspice that complete it if the circuit needs an operating point.

    Those are its semiconductors, lossy lines and nonlinear sources, with their models and their bias.
    """

    graph: Circuit
    lines: list[str] = field(default_factory=list)


def parse_circuit(
    flat: FlatNetlist, ports: Sequence[str], z0: Sequence[float], span: tuple[float, float]
) -> ParsedCircuit:
    r"""The circuit of a subcircuit with these `ports`, as `synth.circuit.pins` names them.

    >>> from synth.circuit.flattening import flatten
    >>> from synth.data.netlist import cards_in, parse_netlist
    >>> flat = flatten(parse_netlist(cards_in(".subckt lp a b ref\nLs a b 0u1\nCp b ref 33p\n.ends")))
    >>> list(parse_circuit(flat, ["a", "b"], [50, 50], (1e6, 1e9)).graph.edges(data="label"))
    [('p1', 'p2', 'Ls'), ('p2', '0', 'Cp')]
    """
    graph = new_circuit(z0, span)
    graph.graph["mutual_labels"] = []
    names = {net: net for net in (*flat.nets, GROUND, *graph.graph["ports"])}
    names |= {net: GROUND for _, net in flat.pins}
    parts, floating = list(flat.parts), []
    for port, (first, second) in zip(graph.graph["ports"], (port_nets(flat, x) for x in ports), strict=True):
        if second == GROUND:
            names[first] = port
        else:
            names |= {net: net for net in (first, second, f"{port}i", f"{port}m")}
            parts += _balun(port, first, second)
            floating.append(second)
    parts = [part._replace(nets=tuple(names[net] for net in part.nets)) for part in parts]
    builder = _Builder(ParsedCircuit(graph), parts, names)
    for net in _unreferred(parts, floating, graph.graph["ports"], names, flat):
        builder.add("R", (net, GROUND), 1.0, "common mode")  # It carries no current.
    for part in sorted(parts, key=lambda part: part.kind == "K"):
        builder.take(part)
    if builder.is_biased:
        builder.lines.append(f".options temp={flat.temperature!r} tnom={flat.nominal_temperature!r}")
    return builder.circuit


def _balun(port: str, first: str, second: str) -> list[Part]:
    """An ideal transformer from a grounded port to two nets."""
    current, middle, card = f"{port}i", f"{port}m", Card("", "", 0)
    return [
        Part("V", port, card, (middle, second), Signal.of("v", port)),
        Part("V", port, card, (middle, first), as_signal(0.0), refers=(current,)),
        Part("I", port, card, (port, GROUND), Signal.of("i", current)),
    ]


def _unreferred(
    parts: list[Part], floating: list[str], ports: Sequence[str], names: dict[str, str], flat: FlatNetlist
) -> Iterator[str]:
    """The references of floating ports that need a path to ground. Any other net without one is refused."""
    joined: UnionFind[str] = UnionFind()
    present = [part for part in parts if not _is_open(part)]
    joined.union(GROUND, *ports)
    for part in present:
        for nets in (part.nets[:2], part.nets[2:]) if part.kind == "T" else (part.nets,):
            joined.union(*nets)
    for net in floating:
        if joined[net] != joined[GROUND]:
            joined.union(net, GROUND)
            yield net
    for part in present:
        for net in (*part.nets, *(names[net] for net in part.probed("v"))):
            if joined[net] != joined[GROUND]:
                cause = "the net {net!q} has no path to ground or to a port, so its voltage is not defined"
                advice = "Correct its name, or join it to node 0 by a large resistor."
                _, path, line = part.card
                raise refusal("floating-net", cause, advice, net=flat.nets[net], path=path, line=line)


def _is_open(part: Part) -> bool:
    return part.kind == "C" and part.value == 0


class _Builder:
    """Adds parts to a circuit, each to the graph if it can go there."""

    def __init__(self, circuit: ParsedCircuit, parts: list[Part], names: dict[str, str]) -> None:
        self.circuit, self.graph, self.lines, self.names = circuit, circuit.graph, circuit.lines, names
        self.is_biased = any(
            isinstance(x.value, Signal) and (x.kind not in ("V", "I") or x.value.terms is None) for x in parts
        )
        self.sensed = {current for part in parts for current in part.probed("i")}
        # The resistor that senses a current lies between its source's first net and a net of its own name.
        self.sensors = {x: (part.nets[0], x) for part in parts if part.kind == "V" for x in part.refers}
        self.sources = {current: f"v{current}" for current in self.sensors}
        self.coils: dict[str, str] = {}
        self.shorted: UnionFind[str] = UnionFind()

    def add(self, kind: Kind, nets: Sequence[str], value: float, label: str, delay: float = 0.0) -> str:
        start, end, *other = nets
        name = add(
            self.graph, kind, start, end, value, other=(other[0], other[1]) if other else (), delay=delay
        )
        self.graph.edges[start, end, name]["label"] = label
        return name

    def take(self, part: Part) -> None:
        kind, name, _, nets, value, delay, refers = part
        if isinstance(value, Signal):
            if self.is_biased and not self._is_plain_source(part, value):
                self._write(part, value)
            else:
                self._add_source(part, value)
        elif kind == "K":
            if all(coil in self.coils for coil in refers):  # A coil of no inductance couples to nothing.
                couple(self.graph, self.coils[refers[0]], self.coils[refers[1]], value)
                self.graph.graph["mutual_labels"].append(name)
        elif kind == "T":
            self.add("T", nets, value, name, delay)
        elif value:
            self.coils[name.lower()] = self.add(_PASSIVE[kind], nets, value, name)
        # A second short between two nets is left out, since the currents in the two would be undefined.
        elif not _is_open(part) and self.shorted[nets[0]] != self.shorted[nets[1]]:
            self.shorted.union(*nets)
            self.add("E", (*nets, GROUND, GROUND), 0.0, name)

    def _is_plain_source(self, part: Part, signal: Signal) -> bool:
        is_linear = part.kind in ("V", "I") and signal.terms is not None
        return is_linear and not part.refers and all(kind == "v" for kind, _ in signal.terms or ())

    def _add_source(self, part: Part, signal: Signal) -> None:
        """Currents add in parallel, and voltages in series. A constant has no part in an AC analysis."""
        (start, end), controls = part.nets, self._controls(signal)
        if part.kind == "I":
            for control, gain in controls:
                self.add("G", (start, end, *control), gain, part.name)
            return
        for current in self.sensed.intersection(part.refers):
            self.add("R", self.sensors[current], 1.0, part.name)
            start, controls = current, [(self.sensors[current], -1.0)]
        controls = controls or [((GROUND, GROUND), 0.0)]
        for k, (control, gain) in enumerate(controls, 1):
            far = end if k == len(controls) else f"m{self.graph.graph['counts'].total()}"
            self.add("E", (start, far, *control), gain, part.name)
            start = far

    def _controls(self, signal: Signal) -> list[tuple[_Pair, float]]:
        """The pair of nets behind each term, with its gain. A difference of two voltages is one term."""
        terms = {probe: gain for probe, gain in (signal.terms or {}).items() if gain and probe != CONSTANT}
        pairs = [self.sensors[x] if kind == "i" else (self.names[x], GROUND) for kind, x in terms]
        gains = list(terms.values())
        if [kind for kind, _ in terms] == ["v", "v"] and not sum(gains):
            return [((pairs[0][0], pairs[1][0]), gains[0])]
        return list(zip(pairs, gains, strict=True))

    def _write(self, part: Part, signal: Signal) -> None:
        """A part as a line for ngspice. Its name holds the user's, for the simulator's messages."""
        tag = f"{len(self.lines)}_{re.sub(r'[^0-9A-Za-z]', '_', part.name)}"
        names, nets = ChainMap({"model": f"m{tag}"}, self.sources, self.names), " ".join(part.nets)
        text = re.sub(r"\{(\w+)\}", lambda match: names[match[1]], signal.text)
        if part.kind == "device":
            self.lines += [f"{part.card.word[0]}{tag} {text}", f".model m{tag} {part.refers[0]}"]
        elif part.kind in _PASSIVE:
            self.lines.append(f"{part.kind}{tag} {nets} {part.kind}='{text}'")
        elif signal.terms is not None and signal.terms.keys() == {CONSTANT}:
            name = self.sources[part.refers[0]] if part.refers else f"{part.kind}{tag}"
            self.lines.append(f"{name} {nets} dc {signal.terms[CONSTANT]!r}")
        else:
            self.lines.append(f"B{tag} {nets} {part.kind}={text}")
