"""Symbols and stages drawn with schemdraw."""

from typing import Any

from exporters.schematic.stages import (
    LEAD,
    LYING,
    Bank,
    IdealTransformer,
    Stage,
    Symbol,
    Tee,
    extent,
    width,
)

_Point = tuple[float, float]
# Points, and inches for each of schemdraw's units. The room for labels in `stages` assumes this pair.
_FONT_SIZE, _SCALE = 11, 0.45
_RED = "#c62828"
_LETTER = 0.22  # A letter's width in a wide font, which schemdraw underrates.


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

    def text(self, at: _Point, label: str, align: str = "center", marked: bool = False) -> None:
        literal = label.translate(str.maketrans("<>&$", "‹›＆＄"))  # schemdraw reads markup in labels.
        self.strokes.segments.append(
            self.segments.SegmentText(at, literal, align=(align, "center"), color=_RED if marked else None)
        )

    def ground(self, at: _Point) -> None:
        self.put(self.shapes.Ground(lead=False).right().at(at))

    def terminal(self, at: _Point, name: str, side: str, *, dot: bool = True, marked: bool = False) -> None:
        if dot:
            self.put(self.shapes.Dot(open=True).at(at))
        outwards, align = (1, "left") if side == "right" else (-1, "right")
        self.text((at[0] + outwards * 0.25, at[1]), name, align, marked)
        self.text((at[0] + outwards * (0.25 + _LETTER * len(name)), at[1]), " ")  # Keeps it in the picture.

    def stage(self, stage: Stage, x: float, y: float, depth: float, last: bool) -> None:
        if isinstance(stage, Tee):
            self.tee(stage, x, y, depth)
        elif isinstance(stage, IdealTransformer):
            self.transformer(stage, x, y, depth)
        elif stage.position == "series":
            self.element(stage.element, (x, y), width(stage), False)
        else:
            self.wire((x, y), (x + (LEAD if last else width(stage)), y))
            self.grounded(stage.element, x + LEAD, y, depth)
            self.text((x + width(stage), y), " ")  # Keeps the picture wide enough for the labels.

    def grounded(self, element: Symbol | Bank, x: float, y: float, depth: float) -> None:
        self.put(self.shapes.Dot(radius=0.06).at((x, y)))
        self.wire((x, y), (x, y - LEAD))
        self.element(element, (x, y - LEAD), depth - LEAD, True)
        self.ground((x, y - depth))

    def element(self, element: Symbol | Bank, start: _Point, length: float, standing: bool) -> None:
        """Draw rightwards with further branches above, or downwards with further branches to the right."""

        def at(along: float, across: float = 0.0) -> _Point:
            return (
                (start[0] + across, start[1] - along) if standing else (start[0] + along, start[1] + across)
            )

        if isinstance(element, Symbol) and element.kind == "net":
            self.wire(start, at(length))
            self.put(self.shapes.Dot(open=True).at(at(length / 2)))
            self.text(at(length / 2, 0.45), element.label)
            return
        if isinstance(element, Symbol):
            kinds = {"R": "Resistor", "L": "Inductor", "C": "Capacitor", "T": "RBox", "X": "Crystal"}
            shape = getattr(self.shapes, kinds[element.kind])().endpoints(start, at(length))
            self.put(shape.color(_RED) if element.marked else shape)
            place = at(length / 2, 0.4 if standing else 0.8)
            self.text(place, element.label, "left" if standing else "center", element.marked)
            return
        offset, stretch = 0.0, length / extent(element, standing)[0]
        for member in element.members:
            along, across = extent(member, standing)
            if element.joined == "series":
                self.element(member, at(offset), along * stretch, standing)
                offset += along * stretch
                continue
            for outer, inner in ((0, LEAD), (length, length - LEAD)):
                self.wire(at(inner if offset else outer), at(inner, offset))
            self.element(member, at(LEAD, offset), length - 2 * LEAD, standing)
            offset += across

    def tee(self, tee: Tee, x: float, y: float, depth: float) -> None:
        step, end = LYING[0], x + width(tee) - LEAD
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
                    self.wire((side, y), (side, y + LYING[1]))
                self.element(Symbol("C", pair.capacitor), (left, y + LYING[1]), step, False)
        self.wire((end, y), (end + LEAD, y))
        self.grounded(tee.leg, (x + end) / 2, y, depth)

    def transformer(self, stage: IdealTransformer, x: float, y: float, depth: float) -> None:
        left, right, end = x + 1.2, x + width(stage) - 1.2, x + width(stage)
        self.wire((x, y), (left, y))
        self.wire((right, y), (end, y))
        self.put(self.shapes.Inductor().endpoints((left, y), (left, y - depth)))
        self.put(self.shapes.Inductor().endpoints((right, y - depth), (right, y)))
        for side, core in ((left, left + 0.43), (right, right - 0.43)):
            self.ground((side, y - depth))
            self.wire((core, y - depth / 2 - 0.5), (core, y - depth / 2 + 0.5))
        self.text(((x + end) / 2, y + 0.7), stage.label)
