"""What a schematic is made of, and the room that each piece takes, in schemdraw's units."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

# The room that a horizontal and a vertical symbol take with a label of two lines: along it, and across.
LYING, STANDING = (2.6, 1.7), (2.2, 2.9)
LEAD = 0.4  # The length of wire that keeps a symbol clear of a junction.


@dataclass(frozen=True)
class Symbol:
    """A resistor, inductor or capacitor, a stub of line (T), a crystal (X), or a wire that names its net.

    The label may have two lines. A `marked` symbol is drawn in red.
    """

    kind: Literal["R", "L", "C", "T", "X", "net"]
    label: str
    marked: bool = False


@dataclass(frozen=True)
class Bank:
    """Symbols, or further banks, joined in series or in parallel."""

    joined: Literal["series", "parallel"]
    members: Sequence["Symbol | Bank"]


@dataclass(frozen=True)
class Arm:
    """One branch of a ladder: in the signal's path, or from it to ground."""

    position: Literal["series", "shunt"]
    element: Symbol | Bank


@dataclass(frozen=True)
class Coils:
    """Two coupled inductors in the signal's path, by their labels, and a capacitor across the left one.

    Each has its dot at its outer end, except the right one if they are `opposed`.
    """

    left: str
    right: str
    opposed: bool = False
    capacitor: str = ""


@dataclass(frozen=True)
class Tee:
    """Pairs of coils, the outermost first, about a `leg` to ground."""

    leg: Symbol
    coils: Sequence[Coils]


@dataclass(frozen=True)
class IdealTransformer:
    """A transformer between two grounded windings."""

    label: str


Stage = Arm | Tee | IdealTransformer


def extent(element: Symbol | Bank, standing: bool) -> tuple[float, float]:
    """The room that an element takes along the current, and across it."""
    if isinstance(element, Symbol):
        return STANDING if standing else LYING
    along, across = zip(*(extent(member, standing) for member in element.members), strict=True)
    return (sum(along), max(across)) if element.joined == "series" else (max(along) + 2 * LEAD, sum(across))


def width(stage: Stage) -> float:
    """The room that a stage takes from left to right."""
    if isinstance(stage, Arm):
        standing = stage.position == "shunt"
        return extent(stage.element, standing)[standing] + LEAD * standing
    return 2 * LYING[0] * len(stage.coils) + LEAD if isinstance(stage, Tee) else 3.4
