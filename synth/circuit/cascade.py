"""The sections of a cascade as a circuit graph."""

import math
from collections.abc import Iterable, Sequence
from itertools import count

from synth.circuit.dc import add_dc_paths
from synth.circuit.graph import FREE_REACTANCE, GROUND, Circuit, add, add_gyrator, couple, new_circuit
from synth.darlington.cascade.foster import ClosedNetwork, Resonator
from synth.darlington.cascade.sections import (
    Branch,
    Coupled,
    Group,
    Line,
    Part,
    Section,
    Transformer,
    parts,
    scaled,
    with_resistors,
)

# Some simulators refuse a coupling of one, and others silently lose their precision as it nears one: gnucap
# has none left at 1 − 1e-14. `synth.simulate.portability` widens this gap wherever the response allows.
_PERFECT_COUPLING = 1 - 1e-9


def cascade_circuit(
    sections: Sequence[Section],
    z0: Iterable[float],
    span: tuple[float, float],
    *notes: str,
    delay: float | None = None,
) -> Circuit:
    """The sections from port 1 to port 2, or to an open end if there is one reference impedance.

    With a `delay`, the sections are in Richards' variable: an inductor is a shorted stub of that delay,
    and a capacitor an open one. Elements are numbered in the order of the sections' parts.
    """
    circuit = new_circuit(z0, span, *notes)
    builder, (here, *far) = _Builder(circuit, delay), circuit.graph["ports"]
    through = [k for k, section in enumerate(sections) if getattr(section, "arm", None) != "shunt"]
    for k, section in enumerate(sections):
        there = here if k not in through else far[0] if far and k == through[-1] else builder.net()
        builder.section(section, here, there)
        here = there
    if far and not through:  # Two pins cannot be one net.
        builder.section(Transformer(1.0), here, far[0])
    add_dc_paths(circuit)
    return circuit


def closed_circuit(
    network: ClosedNetwork, z0: Iterable[float], span: tuple[float, float], *notes: str
) -> Circuit:
    """Resonator k on the net u<k>, the resistors on t1, t2, and one transformer's core for each port.

    A resonator's impedance level is free, since its turns make up for it.
    """
    note = "The resonators with an inductor are at a higher impedance than in the report, with fewer turns."
    circuit = new_circuit(z0, span, *notes, note)
    resonators = [_raised(resonator, math.pi * sum(span)) for resonator in network.resonators]
    builder, nets = _Builder(circuit, None), [f"u{k + 1}" for k in range(len(resonators))]
    closed = [f"t{k + 1}" for k in range(len(network.resistors))]
    for net, resistance in zip(closed, network.resistors, strict=True):
        add(circuit, "R", net, GROUND, resistance)
    for net, resonator in zip(nets, resonators, strict=True):
        if resonator.element:
            builder.element(resonator.element, net, GROUND)
    for k, port in enumerate([*circuit.graph["ports"], *closed]):
        turns = [(net, resonator.turns[k]) for net, resonator in zip(nets, resonators, strict=True)]
        add_transformer(circuit, f"core{k + 1}", [(port, -1.0), *turns])
    add_dc_paths(circuit)
    return circuit


def _raised(resonator: Resonator, angular: float) -> Resonator:
    """The same resonator with any inductor at the free reactance: at resonance, or else at `angular`."""
    values = {part.kind: part.value for part in parts(resonator.element)}
    if resonator.element is None or "L" not in values:
        return resonator
    reactance = math.sqrt(values["L"] / values["C"]) if "C" in values else angular * values["L"]
    level = FREE_REACTANCE / reactance
    [branch] = scaled([Branch("shunt", resonator.element)], level)
    assert isinstance(branch, Branch)
    return Resonator(branch.element, tuple(turns / math.sqrt(level) for turns in resonator.turns))


def add_transformer(circuit: Circuit, core: str, turns: Iterable[tuple[str, float]]) -> None:
    """An ideal transformer, which holds Σ turns × voltage at zero over some nets.

    It is a gyrator from each net to the otherwise unused net `core`, whose voltage stands for the current.
    """
    for net, weight in turns:
        add_gyrator(circuit, core, net, weight / circuit.graph["z0"][0])


class _Builder:
    """A circuit, with the names of its inner nets."""

    def __init__(self, circuit: Circuit, delay: float | None) -> None:
        self.circuit, self.delay, self.numbers = circuit, delay, count(1)

    def net(self) -> str:
        return f"n{next(self.numbers)}"

    def section(self, section: Section, start: str, end: str) -> None:
        match section:
            case Branch(arm, element):
                self.element(with_resistors(element), start, end if arm == "series" else GROUND)
            case Transformer(ratio):
                add_transformer(self.circuit, self.net(), [(start, 1.0), (end, -ratio)])
            case Line(impedance):
                add(self.circuit, "T", start, GROUND, impedance, other=(end, GROUND), delay=self.delay or 0)
            case Coupled():
                self.tee(section, start, end)

    def element(self, element: Part | Group, start: str, end: str) -> None:
        if isinstance(element, Part):
            self.part(element, start, end)
        elif element.joined == "parallel":
            for member in element.members:
                self.element(member, start, end)
        else:
            nets = [start, *(self.net() for _ in element.members[1:]), end]
            for member, first, second in zip(element.members, nets, nets[1:], strict=False):
                self.element(member, first, second)

    def part(self, part: Part, start: str, end: str) -> str:
        if self.delay and part.kind != "R":
            impedance, tip = (part.value, GROUND) if part.kind == "L" else (1 / part.value, self.net())
            return add(self.circuit, "T", start, end, impedance, other=(tip, GROUND), delay=self.delay)
        return add(self.circuit, part.kind, start, end, part.value)

    def tee(self, section: Coupled, left: str, right: str) -> None:
        middle = self.net()
        self.element(with_resistors(section.capacitor), middle, GROUND)
        for k, pair in enumerate(section.windings, 1):
            inner = (middle, middle) if k == len(section.windings) else (self.net(), self.net())
            primary = self.part(pair.primary, left, inner[0])
            ends = (right, inner[1]) if pair.ratio > 0 else (inner[1], right)
            secondary = add(self.circuit, "L", *ends, pair.primary.value * pair.ratio**2)
            couple(self.circuit, primary, secondary, _PERFECT_COUPLING)
            if pair.capacitor:
                self.element(with_resistors(pair.capacitor), left, inner[0])
            left, right = inner
