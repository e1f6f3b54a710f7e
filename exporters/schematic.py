"""Ladders and cascades as plain data, and their schematics as SVG."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

_Point = tuple[float, float]
_ROW_WIDTH = 26.0  # In schemdraw's units; a longer circuit goes on in another row.
_LYING, _STANDING = (2.6, 1.7), (2.2, 2.9)  # The room that a labelled symbol takes: along it, and across.
_LEAD, _FONT_SIZE, _SCALE = 0.4, 11, 0.45


@dataclass(frozen=True)
class Symbol:
    """A resistor, inductor or capacitor, or a stub of line (T). The label may have two lines."""

    kind: Literal["R", "L", "C", "T"]
    label: str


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


def schematic_svg(stages: Sequence[Stage], ends: tuple[str, str | None] = ("p1", "p2")) -> str:
    """The stages from left to right, between two named ports. A one-port has None for the second."""
    sheet, rows = Sheet(), _rows(stages)
    y = 0.0
    for number, row in enumerate(rows):
        y -= max(_above(stage) for stage in row) if row else 0
        depth, x = max((_below(stage) for stage in row), default=0.0), 0.6
        sheet.terminal((0, y), f"({number})" if number else ends[0], "left")
        sheet.wire((0, y), (x, y))
        for stage in row:
            last = ends[1] is None and stage is stages[-1]
            sheet.stage(stage, x, y, depth, last)
            x += _width(stage)
        if name := f"({number + 1})" if number < len(rows) - 1 else ends[1]:
            sheet.wire((x, y), (x + 0.6, y))
            sheet.terminal((x + 0.6, y), name, "right")
        y -= depth + 1.2
    return sheet.svg()


def _rows(stages: Sequence[Stage]) -> list[list[Stage]]:
    rows: list[list[Stage]] = [[]]
    for stage in stages:
        if rows[-1] and sum(map(_width, [*rows[-1], stage])) > _ROW_WIDTH:
            rows.append([])
        rows[-1].append(stage)
    return rows


def _extent(element: Symbol | Bank, standing: bool) -> _Point:
    """The room that an element takes along the current, and across it."""
    if isinstance(element, Symbol):
        return _STANDING if standing else _LYING
    along, across = zip(*(_extent(member, standing) for member in element.members), strict=True)
    return (sum(along), max(across)) if element.joined == "series" else (max(along) + 2 * _LEAD, sum(across))


def _width(stage: Stage) -> float:
    if isinstance(stage, Arm):
        standing = stage.position == "shunt"
        return _extent(stage.element, standing)[standing] + _LEAD * standing
    return 2 * _LYING[0] * len(stage.coils) + _LEAD if isinstance(stage, Tee) else 3.4


def _above(stage: Stage) -> float:
    if isinstance(stage, Arm):
        return _extent(stage.element, False)[1] if stage.position == "series" else 0.5
    return _LYING[1] * (len(stage.coils) + 0.5 if isinstance(stage, Tee) else 1)


def _below(stage: Stage) -> float:
    if isinstance(stage, Arm):
        return _extent(stage.element, True)[0] + _LEAD if stage.position == "shunt" else 0.0
    return _STANDING[0] + 2 * _LEAD


class Sheet:
    """A schemdraw drawing, on which everything is placed by its coordinates."""

    def __init__(self) -> None:
        import schemdraw
        from schemdraw import elements, segments

        self.shapes, self.segments = elements, segments
        self.strokes = elements.Element()  # Wires and text, which are many times faster as one element.
        self.drawing = schemdraw.Drawing(
            canvas="svg", show=False, inches_per_unit=_SCALE, fontsize=_FONT_SIZE, lw=1.3
        )

    def svg(self) -> str:
        self.drawing.add(self.strokes.right().at((0, 0)))
        text: str = self.drawing.get_imagedata("svg").decode()
        return text[text.index("<svg") :]

    def put(self, shape: Any) -> None:
        self.drawing.add(shape)

    def wire(self, *corners: _Point, dotted: bool = False) -> None:
        if len(set(corners)) > 1:
            self.strokes.segments.append(self.segments.Segment(corners, ls=":" if dotted else None))

    def text(self, at: _Point, label: str, align: str = "center") -> None:
        literal = label.translate(str.maketrans("<>&$", "‹›＆＄"))  # schemdraw reads markup in labels.
        self.strokes.segments.append(self.segments.SegmentText(at, literal, align=(align, "center")))

    def ground(self, at: _Point) -> None:
        self.put(self.shapes.Ground(lead=False).right().at(at))

    def terminal(self, at: _Point, name: str, side: str) -> None:
        self.put(self.shapes.Dot(open=True).at(at))
        self.text(
            (at[0] + (0.25 if side == "right" else -0.25), at[1]), name, "right" if side == "left" else "left"
        )

    def stage(self, stage: Stage, x: float, y: float, depth: float, last: bool) -> None:
        if isinstance(stage, Tee):
            self.tee(stage, x, y, depth)
        elif isinstance(stage, IdealTransformer):
            self.transformer(stage, x, y, depth)
        elif stage.position == "series":
            self.element(stage.element, (x, y), _width(stage), False)
        else:
            self.wire((x, y), (x + (_LEAD if last else _width(stage)), y))
            self.grounded(stage.element, x + _LEAD, y, depth)
            self.text((x + _width(stage), y), " ")  # Keeps the picture wide enough for the labels.

    def grounded(self, element: Symbol | Bank, x: float, y: float, depth: float) -> None:
        self.put(self.shapes.Dot(radius=0.06).at((x, y)))
        self.wire((x, y), (x, y - _LEAD))
        self.element(element, (x, y - _LEAD), depth - _LEAD, True)
        self.ground((x, y - depth))

    def element(self, element: Symbol | Bank, start: _Point, length: float, standing: bool) -> None:
        """Draw rightwards with further branches above, or downwards with further branches to the right."""

        def at(along: float, across: float = 0.0) -> _Point:
            return (
                (start[0] + across, start[1] - along) if standing else (start[0] + along, start[1] + across)
            )

        if isinstance(element, Symbol):
            kinds = {"R": "Resistor", "L": "Inductor", "C": "Capacitor", "T": "RBox"}
            self.put(getattr(self.shapes, kinds[element.kind])().endpoints(start, at(length)))
            self.text(
                at(length / 2, 0.4 if standing else 0.8), element.label, "left" if standing else "center"
            )
            return
        offset, stretch = 0.0, length / _extent(element, standing)[0]
        for member in element.members:
            along, across = _extent(member, standing)
            if element.joined == "series":
                self.element(member, at(offset), along * stretch, standing)
                offset += along * stretch
                continue
            for outer, inner in ((0, _LEAD), (length, length - _LEAD)):
                self.wire(at(inner if offset else outer), at(inner, offset))
            self.element(member, at(_LEAD, offset), length - 2 * _LEAD, standing)
            offset += across

    def tee(self, tee: Tee, x: float, y: float, depth: float) -> None:
        step, end = _LYING[0], x + _width(tee) - _LEAD
        for k, pair in enumerate(tee.coils):
            left, right = x + k * step, end - (k + 1) * step
            self.element(Symbol("L", pair.left), (left, y), step, False)
            self.element(Symbol("L", pair.right), (right, y), step, False)
            for dot in (left + 0.6, right + (0.6 if pair.opposed else step - 0.6)):
                self.put(self.shapes.Dot(radius=0.07).at((dot, y + 0.22)))
            sag = y - 0.3 * (len(tee.coils) - k) - 0.1
            first, second = left + step / 2, right + step / 2
            self.wire((first, y - 0.15), (first, sag), (second, sag), (second, y - 0.15), dotted=True)
            if pair.capacitor:
                for side in (left, left + step):
                    self.wire((side, y), (side, y + _LYING[1]))
                self.element(Symbol("C", pair.capacitor), (left, y + _LYING[1]), step, False)
        self.wire((end, y), (end + _LEAD, y))
        self.grounded(tee.leg, (x + end) / 2, y, depth)

    def transformer(self, stage: IdealTransformer, x: float, y: float, depth: float) -> None:
        left, right, end = x + 1.2, x + _width(stage) - 1.2, x + _width(stage)
        self.wire((x, y), (left, y))
        self.wire((right, y), (end, y))
        self.put(self.shapes.Inductor().endpoints((left, y), (left, y - depth)))
        self.put(self.shapes.Inductor().endpoints((right, y - depth), (right, y)))
        for side, core in ((left, left + 0.43), (right, right - 0.43)):
            self.ground((side, y - depth))
            self.wire((core, y - depth / 2 - 0.5), (core, y - depth / 2 + 0.5))
        self.text(((x + end) / 2, y + 0.7), stage.label)
