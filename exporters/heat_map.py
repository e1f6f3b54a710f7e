"""A square matrix as a heat map in SVG: blue where it is positive, and orange where it is negative."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from exporters.rendering import render

_BLUE, _ORANGE = (0, 94, 158), (184, 72, 0)
_DARK = 0.72  # On a stronger colour than this, white text is easier to read.
_KEY = 21  # Steps in the colour key.


class Cell(NamedTuple):
    """An entry: its `value`, which is NaN if it is undetermined, and the lines of text that it shows."""

    value: float
    text: str = ""
    below: str = ""


def heat_map_svg(
    label: str, names: Sequence[str], cells: Sequence[Sequence[Cell | None]], full: float
) -> str:
    """Rows of cells, with None for an entry that is absent. The colour is strongest at ±`full`.

    It grows as the square root, so that a weak entry can be seen beside a strong one. An undetermined entry
    is hatched, and has no colour.
    """
    drawn = [
        {"row": i, "column": j, **cell._asdict(), **_paint(cell.value / full)}
        for i, row in enumerate(cells)
        for j, cell in enumerate(row)
        if cell is not None
    ]
    key = [_paint(2 * k / (_KEY - 1) - 1)["fill"] for k in range(_KEY)]
    return render("pages/heat_map.svg.j2", label=label, names=names, cells=drawn, key=key, full=full)


def _paint(share: float) -> dict[str, str | None]:
    if math.isnan(share):
        return {"fill": None, "ink": "#222"}
    strength = math.sqrt(min(abs(share), 1))
    channels = (round(255 + strength * (end - 255)) for end in (_BLUE if share > 0 else _ORANGE))
    return {"fill": "#" + bytes(channels).hex(), "ink": "white" if strength > _DARK else "#111"}
