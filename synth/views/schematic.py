"""A cascade's sections as a schematic, with each element under its name in the netlist."""

from collections import Counter
from collections.abc import Sequence

from exporters.schematic import (
    Arm,
    Bank,
    Coils,
    IdealTransformer,
    Load,
    Stage,
    Symbol,
    Tee,
    schematic_svg,
    windings_svg,
)
from synth.darlington.cascade.foster import ClosedNetwork
from synth.darlington.cascade.sections import (
    Branch,
    Coupled,
    Group,
    Line,
    Part,
    Section,
    Transformer,
    parts,
    with_resistors,
)
from synth.data.wording import format_quantity
from synth.ladders.result import Crystal

UNITS = {"L": "H", "C": "F", "R": "Ω"}


def schematic(sections: Sequence[Section], *, ports: int = 2, stubs: bool = False) -> str:
    """The SVG. With `stubs`, inductors and capacitors are shorted and open stubs."""
    stages = list(map(_Labeller(stubs).stage, sections))
    return schematic_svg(stages, ("p1", "p2" if ports == 2 else None))


def closed_schematic(network: ClosedNetwork, ports: int) -> str:
    """The SVG of a lossless network closed by resistors."""
    labeller = _Labeller(False)
    resistors = [Symbol("R", labeller.label("R", value)) for value in network.resistors]
    loads = [
        Load(labeller.element(x.element) if x.element else None, [f"{n:.3g}" for n in x.turns])
        for x in network.resonators
    ]
    return windings_svg([*(f"p{k + 1}" for k in range(ports)), *resistors], loads)


def element_labels(sections: Sequence[Section]) -> list[list[str]]:
    """For each section, its elements' names and values."""
    labeller, labels = _Labeller(False, digits=6), []
    for section in sections:
        labeller.given = []
        labeller.stage(section)
        labels.append([label.replace("\n", " ") for label in labeller.given])
    return labels


class _Labeller:
    """Numbers the elements of each kind in the order in which the circuit graph adds them."""

    def __init__(self, stubs: bool, digits: int = 4) -> None:
        self.stubs, self.digits, self.counts = stubs, digits, Counter[str]()
        self.given: list[str] = []

    def label(self, kind: str, value: float, remark: str = "") -> str:
        self.counts[kind] += 1
        size = format_quantity(value, UNITS.get(kind, "Ω"), self.digits)
        self.given.append(f"{kind}{self.counts[kind]}{remark}\n{size}")
        return self.given[-1]

    def stage(self, section: Section) -> Stage:
        match section:
            case Branch(arm, element):
                return Arm(arm, self.element(element))
            case Line(impedance):
                return Arm("series", Symbol("T", self.label("T", impedance, " line")))
            case Transformer(ratio):
                self.given.append(f"ideal\n{ratio:.{self.digits}g} : 1")
                return IdealTransformer(self.given[-1])
        return self.tee(section)

    def element(self, element: Part | Group) -> Symbol | Bank:
        if isinstance(element, Crystal):
            self.counts["X"] += 1
            names = [self.label(part.kind, part.value).split()[0] for part in parts(with_resistors(element))]
            return Symbol("X", f"X{self.counts['X']}\n{' '.join(name for name in names if name[0] != 'R')}")
        if isinstance(element, Part):
            element = with_resistors(element)
        if isinstance(element, Group):
            return Bank(element.joined, list(map(self.element, element.members)))
        if self.stubs and element.kind == "L":
            return Symbol("T", self.label("T", element.value, " shorted"))
        if self.stubs and element.kind == "C":
            return Symbol("T", self.label("T", 1 / element.value, " open"))
        return Symbol(element.kind, self.label(element.kind, element.value))

    def tee(self, section: Coupled) -> Tee:
        leg = Symbol("C", self.label("C", section.capacitor.value))
        coils = [
            Coils(
                self.label("L", pair.primary.value),
                self.label("L", pair.primary.value * pair.ratio**2),
                pair.ratio < 0,
                self.label("C", pair.capacitor.value) if pair.capacitor else "",
            )
            for pair in section.windings
        ]
        return Tee(leg, coils)
