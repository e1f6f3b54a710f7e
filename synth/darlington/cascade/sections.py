"""The sections of a cascade, as plain data in SI units."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from math import prod
from typing import Any, Literal, TypeAlias

Arm = Literal["series", "shunt"]
Joint = Literal["series", "parallel"]


@dataclass(frozen=True)
class Part:
    """An inductor, capacitor or resistor.

    `dissipation` d is ω/Q, in rad/s: an inductor's impedance is L (s + d), and a capacitor's admittance
    is C (s + d). So the loss is a fixed resistor, in series with L or across C.
    """

    kind: Literal["L", "C", "R"]
    value: float
    dissipation: float = 0.0


@dataclass(frozen=True)
class Group:
    """Parts, or further groups, `joined` in series or in parallel."""

    joined: Joint
    members: tuple["Part | Group", ...]


@dataclass(frozen=True)
class Branch:
    """A two-terminal `element` in the series or the shunt `arm` of a ladder."""

    arm: Arm
    element: Part | Group


@dataclass(frozen=True)
class Windings:
    """Two perfectly coupled inductors, and a capacitor across the first if there is one.

    The second has `ratio` times the turns of the first, and a negative ratio reverses it.
    """

    primary: Part
    ratio: float
    capacitor: Part | None = None


@dataclass(frozen=True)
class Coupled:
    """A tee with a `capacitor` for its leg, the primaries in its left arm and the secondaries in its right.

    One pair of windings makes a Brune section if its ratio is positive, and type C if negative. Two pairs
    make type D. Each winding has its dot towards its port.
    """

    capacitor: Part
    windings: tuple[Windings, ...]

    @property
    def name(self) -> str:
        """The kind of section: "Brune", "type C" or "type D"."""
        return "type D" if len(self.windings) > 1 else "Brune" if self.windings[0].ratio > 0 else "type C"


@dataclass(frozen=True)
class Transformer:
    """An ideal transformer, whose input voltage is `ratio` times its output voltage."""

    ratio: float


@dataclass(frozen=True)
class Line:
    """A unit element: a line of some `impedance`, as long as all others in its cascade."""

    impedance: float


Section: TypeAlias = Branch | Coupled | Transformer | Line
Sections: TypeAlias = tuple[Section, ...]
OTHER_ARM: dict[Arm, Arm] = {"series": "shunt", "shunt": "series"}
_JOINTS: dict[Arm, Joint] = {"series": "series", "shunt": "parallel"}


def quantities(item: Any) -> list[Part | float]:
    """All that has a value in a section, or a tuple of them: parts, ratios and lines' impedances."""
    match item:
        case Part() | float() | int():
            return [item]
        case tuple():
            return [quantity for member in item for quantity in quantities(member)]
        case str() | None:
            return []
    return quantities(tuple(vars(item).values()))


def with_quantities(item: Any, new: Iterator[Part | float]) -> Any:
    """The same structure with other values, taken in the order of `quantities`."""
    match item:
        case Part() | float() | int():
            return next(new)
        case tuple():
            return tuple(with_quantities(member, new) for member in item)
        case str() | None:
            return item
    return type(item)(*with_quantities(tuple(vars(item).values()), new))


def parts(item: Any) -> list[Part]:
    """The inductors, capacitors and resistors of a section, or of a tuple of them."""
    return [quantity for quantity in quantities(item) if isinstance(quantity, Part)]


def separated(sections: Iterable[Section]) -> Sections:
    """The same circuit, with a branch for each part or trap that `merged` would join."""
    result: list[Section] = []
    for section in sections:
        match section:
            case Branch(arm, Group(joined, members)) if joined == _JOINTS[arm]:
                result += [Branch(arm, member) for member in members]
            case _:
                result.append(section)
    return tuple(result)


def resonances(sections: Iterable[Section]) -> list[float]:
    """The angular frequency of each trap, at which it stops all transmission."""
    elements = (section.element for section in separated(sections) if isinstance(section, Branch))
    return [prod(part.value for part in parts(x)) ** -0.5 for x in elements if isinstance(x, Group)]


def with_resistors(element: Part | Group) -> Part | Group:
    """The same element, with each part's dissipation as a resistor of its own."""
    if isinstance(element, Group):
        return Group(element.joined, tuple(map(with_resistors, element.members)))
    if not element.dissipation or element.kind == "R":
        return element
    ideal, loss = Part(element.kind, element.value), element.value * element.dissipation
    if element.kind == "L":
        return Group("series", (ideal, Part("R", loss)))
    return Group("parallel", (ideal, Part("R", 1 / loss)))


def scaled(sections: Iterable[Section], impedance: float, angular: float = 1.0) -> Sections:
    """The sections at `impedance` times their impedance level, and `angular` times their frequencies."""
    impedance, angular = float(impedance), float(angular)
    factors = {"L": impedance / angular, "C": 1 / (impedance * angular), "R": impedance}

    def rescale(quantity: Part | float) -> Part | float:
        if not isinstance(quantity, Part):
            return quantity
        return Part(quantity.kind, quantity.value * factors[quantity.kind], quantity.dissipation * angular)

    return tuple(
        Line(section.impedance * impedance)
        if isinstance(section, Line)
        else with_quantities(section, map(rescale, quantities(section)))
        for section in sections
    )


def merged(sections: Iterable[Section]) -> Sections:
    """The same circuit, with neighbouring branches of one arm as one branch."""
    result: list[Section] = []
    for arm, run in groupby(sections, lambda section: getattr(section, "arm", None)):
        neighbours: list[Any] = list(run)
        result += [_one_branch(neighbours)] if arm else neighbours
    return tuple(result)


def _one_branch(branches: list[Branch]) -> Branch:
    joint = _JOINTS[branches[0].arm]
    members = [branch.element for branch in separated(branches) if isinstance(branch, Branch)]
    combined: list[Part | Group] = []
    for kind in "LCR":
        if alike := [member for member in members if isinstance(member, Part) and member.kind == kind]:
            power = 1 if (kind == "C") == (joint == "parallel") else -1
            combined.append(replace(alike[0], value=sum(part.value**power for part in alike) ** power))
    combined += [member for member in members if isinstance(member, Group)]
    return Branch(branches[0].arm, combined[0] if len(combined) == 1 else Group(joint, tuple(combined)))
