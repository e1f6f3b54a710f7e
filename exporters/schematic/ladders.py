"""The schematic of a ladder or a cascade, in rows."""

from collections.abc import Sequence

from exporters.schematic.sheet import Sheet
from exporters.schematic.stages import (
    LEAD,
    LYING,
    STANDING,
    Arm,
    Stage,
    Tee,
    extent,
    width,
)

_ROW_WIDTH = 26.0  # Fits the report; a longer circuit goes on in another row.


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
            x += width(stage)
        if name := f"({number + 1})" if number < len(rows) - 1 else ends[1]:
            sheet.wire((x, y), (x + 0.6, y))
            sheet.terminal((x + 0.6, y), name, "right")
        y -= depth + 1.2
    return sheet.svg()


def _rows(stages: Sequence[Stage]) -> list[list[Stage]]:
    rows: list[list[Stage]] = [[]]
    for stage in stages:
        if rows[-1] and sum(map(width, [*rows[-1], stage])) > _ROW_WIDTH:
            rows.append([])
        rows[-1].append(stage)
    return rows


def _above(stage: Stage) -> float:
    if isinstance(stage, Arm):
        return extent(stage.element, False)[1] if stage.position == "series" else 0.5
    return LYING[1] * (len(stage.coils) + 0.5 if isinstance(stage, Tee) else 1)


def _below(stage: Stage) -> float:
    if isinstance(stage, Arm):
        return extent(stage.element, True)[0] + LEAD if stage.position == "shunt" else 0.0
    return STANDING[0] + 2 * LEAD
