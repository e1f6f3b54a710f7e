"""A cascade's sections as a schematic, with each element under its name in the netlist."""

from collections import Counter
from collections.abc import Sequence

from exporters.schematic import Arm, Bank, Coils, IdealTransformer, Stage, Symbol, Tee, schematic_svg
from synth.darlington.cascade.sections import (
    Branch,
    Coupled,
    Group,
    Line,
    Part,
    Section,
    Transformer,
    with_resistors,
)
from synth.data.units import format_quantity

UNITS = {"L": "H", "C": "F", "R": "Ω"}
_DIGITS = 4


def schematic(sections: Sequence[Section], *, ports: int = 2, stubs: bool = False) -> str:
    """The SVG. With `stubs`, inductors and capacitors are shorted and open stubs."""
    return schematic_svg(stages(sections, stubs=stubs), ("p1", "p2" if ports == 2 else None))


def stages(sections: Sequence[Section], *, stubs: bool = False) -> list[Stage]:
    """One stage for each section. The first line of each label is the element's name."""
    return list(map(_Labeller(stubs).stage, sections))


class _Labeller:
    """Numbers the elements of each kind in the order in which the circuit graph adds them."""

    def __init__(self, stubs: bool) -> None:
        self.stubs, self.counts = stubs, Counter[str]()

    def label(self, kind: str, value: float, remark: str = "") -> str:
        self.counts[kind] += 1
        return f"{kind}{self.counts[kind]}{remark}\n{format_quantity(value, UNITS.get(kind, 'Ω'), _DIGITS)}"

    def stage(self, section: Section) -> Stage:
        match section:
            case Branch(arm, element):
                return Arm(arm, self.element(with_resistors(element)))
            case Line(impedance):
                return Arm("series", Symbol("T", self.label("T", impedance, " line")))
            case Transformer(ratio):
                return IdealTransformer(f"ideal\n{ratio:.5g} : 1")
        return self.tee(section)

    def element(self, element: Part | Group) -> Symbol | Bank:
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
