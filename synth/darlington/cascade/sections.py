"""The sections of a cascade, as plain data in SI units, and the transformations that keep their response.

Those are impedance and frequency scaling, the merging of neighbouring branches, and Norton's transformation,
which absorbs an ideal transformer into a ladder.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from math import log, prod
from typing import Any, Literal, TypeAlias, TypeVar

Arm = Literal["series", "shunt"]
Joint = Literal["series", "parallel"]
_Item = TypeVar("_Item")

_ROUNDING = 1e-12  # What rounding leaves of a cancelled element, or of a ratio's distance from one.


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
    """The parts, turns ratios and line impedances of a section, or of a tuple of sections."""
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
        # The resistor goes first. Between a crystal's L and C its voltage would be lost in theirs.
        return Group("series", (Part("R", loss), ideal))
    return Group("parallel", (ideal, Part("R", 1 / loss)))


def without_loss(sections: _Item) -> _Item:
    """The same sections, with no dissipation."""
    ideal = (replace(x, dissipation=0.0) if isinstance(x, Part) else x for x in quantities(sections))
    result: _Item = with_quantities(sections, ideal)
    return result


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


def absorb_transformer(sections: Sections, ratio: float, tolerance: float) -> Sections | None:
    """The equivalent, with no transformer, of the sections and a transformer; None if none is found.

    By Norton's transformation, neighbouring parts of one kind, one in series and one in shunt, become a tee
    that can absorb a range of ratios. At the end of that range they have changed places, and may then pair
    with other parts. A ratio within `tolerance` of one is left out.
    """
    while abs(ratio - 1) > max(tolerance, _ROUNDING):
        pair = next(_like_pairs(sections, "series" if ratio < 1 else "shunt"), None)
        if pair is None:
            return None
        sections, taken = _norton_tee(sections, *pair, ratio, tolerance)
        ratio /= taken
    return sections


def _like_pairs(sections: Any, first_arm: Arm) -> Iterator[tuple[int, int, int]]:
    """The places of two like parts in neighbouring arms, with that of the boundary between the arms."""
    arms = [getattr(section, "arm", None) for section in sections]
    for boundary in range(1, len(arms)):
        if arms[boundary - 1] == first_arm and arms[boundary] not in (first_arm, None):
            left, right = _lone_parts(sections, boundary - 1, -1), _lone_parts(sections, boundary, 1)
            yield from (
                (left[kind], boundary, right[kind]) for kind in "CL" if kind in left and kind in right
            )


def _lone_parts(sections: Any, index: int, step: int) -> dict[str, int]:
    """Where each kind of part stands by itself, in the run of one arm that starts at an index."""
    arm, places = sections[index].arm, {}
    while 0 <= index < len(sections) and getattr(sections[index], "arm", None) == arm:
        if isinstance(sections[index].element, Part):
            places[sections[index].element.kind] = index
        index += step
    return places


def _norton_tee(
    sections: Any, first: int, boundary: int, second: int, wanted: float, tolerance: float
) -> tuple[Sections, float]:
    """The sections with one pair made a tee, and the share of the wanted ratio that the tee absorbs."""
    kind = sections[first].element.kind
    power = 1 if kind == "L" else -1
    level = {sections[k].arm: sections[k].element.value ** power for k in (first, second)}
    shunt, both = level["shunt"], level["shunt"] + level["series"]
    z11, z22 = (both, shunt) if wanted < 1 else (shunt, both)
    extreme = shunt / z11 if wanted < 1 else z22 / shunt
    ratio = wanted if abs(log(wanted)) < abs(log(extreme)) - tolerance else extreme
    leg = shunt / ratio
    arms: list[tuple[Arm, float]] = [("series", z11 - leg), ("shunt", leg), ("series", z22 / ratio**2 - leg)]
    tee = [Branch(arm, Part(kind, z**power)) for arm, z in arms if z > _ROUNDING * leg]
    before = sections[:first] + sections[first + 1 : boundary]
    after = sections[boundary:second] + sections[second + 1 :]
    return (*before, *tee, *scaled(after, ratio**-2)), ratio
