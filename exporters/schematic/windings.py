"""The schematic of elements on ideal transformers, whose windings are in series at each port."""

from collections.abc import Sequence
from dataclasses import dataclass

from exporters.schematic.sheet import Sheet
from exporters.schematic.stages import Bank, Symbol

_PER_ROW = 4  # Loads in a row, which makes it as wide as a ladder's row and so fits the report.
_COLUMN, _LINE = 6.0, 1.1  # The width for one load, and the distance between the ports' lines.
# The room for a labelled symbol before the first winding, and below the lines; and a winding's length.
_MARGIN, _LOAD_HEIGHT, _COIL = 2.6, 4.2, 3.0


@dataclass(frozen=True)
class Load:
    """An element, or None for an open circuit, and the label of its winding in the line of each port."""

    element: Symbol | Bank | None
    turns: Sequence[str]


def windings_svg(ends: Sequence[str | Symbol], loads: Sequence[Load]) -> str:
    """One line to ground for each end, which is a port's name or a symbol from ground, through all loads."""
    sheet, y = Sheet(), 0.0
    rows = [loads[k : k + _PER_ROW] for k in range(0, len(loads), _PER_ROW)] or [[]]
    for number, row in enumerate(rows):
        levels, right = [y - _LINE * k for k in range(len(ends))], _MARGIN + _COLUMN * len(row)
        for line, (end, level) in enumerate(zip(ends, levels, strict=True)):
            name = end if isinstance(end, str) else end.label.split()[0]
            _line_start(sheet, f"{name} ({number})" if number else end, level)
            if number < len(rows) - 1:
                sheet.terminal((right, level), f"{name} ({number + 1})", "right")
            else:
                sheet.ground((right, level))
            for k, load in enumerate(row):
                _winding(sheet, _MARGIN + _COLUMN * k, level, load.turns[line])
        for k, load in enumerate(row):
            _load(sheet, load, _MARGIN + _COLUMN * k, y, levels[-1] - _LINE)
        y = levels[-1] - _LOAD_HEIGHT - 2.5 * _LINE
    return sheet.svg()


def _line_start(sheet: Sheet, end: str | Symbol, y: float) -> None:
    if isinstance(end, str):
        sheet.terminal((0, y), end, "left")
        sheet.wire((0, y), (_MARGIN, y))
    else:
        sheet.ground((0, y))
        sheet.element(Symbol(end.kind, " "), (0, y), _MARGIN, False)
        sheet.text((_MARGIN / 2, y + 0.45), end.label.replace("\n", " "))


def _winding(sheet: Sheet, x: float, y: float, turns: str) -> None:
    sheet.put(sheet.shapes.Inductor().endpoints((x, y), (x + _COIL, y)))
    sheet.wire((x + _COIL, y), (x + _COLUMN, y))
    sheet.text((x + _COIL - 0.8, y + 0.3), turns, "left")


def _load(sheet: Sheet, load: Load, x: float, top: float, y: float) -> None:
    """The element's own winding of one turn, the core that joins it to those above, and the element."""
    sheet.put(sheet.shapes.Inductor().endpoints((x, y), (x + _COIL, y)))
    sheet.wire((x + _COIL / 2, top + 0.5), (x + _COIL / 2, y), dotted=True)
    sheet.text((x + _COIL - 0.8, y + 0.3), "1", "left")
    sheet.ground((x + _COIL, y))
    if load.element:
        sheet.wire((x, y), (x, y - 0.5))
        sheet.element(load.element, (x, y - 0.5), _LOAD_HEIGHT - 1.2, True)
        sheet.ground((x, y - _LOAD_HEIGHT + 0.7))
