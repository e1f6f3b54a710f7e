"""A coupling matrix as a heat map: by itself, and against a target."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from exporters.heat_map import Cell, heat_map_svg
from exporters.page import Drawing
from synth.coupling.matrix import CouplingMatrix, node_names, standard_errors

_ABSENT = 1e-9  # A smaller entry is the rounding error that a similarity transform leaves of a zero.
# The colours of errors are strongest at this size or more, so that a tuned filter's map is pale. It costs a
# return loss of 22 dB about 6 dB.
_LARGE_ERROR = 0.05
_LAST_DIGIT = 0.001  # A smaller standard error does not show in a cell's value.
_NOT_VALID = "A check failed, so do not rely on these values. "


def matrix_map(matrix: CouplingMatrix, title: str = "Coupling matrix M", *, valid: bool = True) -> Drawing:
    """The entries, with their standard errors if they have any. An undetermined entry shows no value."""
    errors = standard_errors(matrix)

    def cell(i: int, j: int) -> Cell | None:
        value, error = matrix.values[i, j], errors[i, j]
        if error == np.inf:
            return Cell(math.nan)
        below = f"±{error:.1g}" if error >= _LAST_DIGIT else ""
        return Cell(value, _text(value), below) if abs(value) > _ABSENT else None

    note = _NOT_VALID * (not valid) + "A positive diagonal entry is a resonator tuned low."
    note += f" Standard errors of {_LAST_DIGIT} or more are shown." * bool(errors[np.isfinite(errors)].any())
    return _drawing(title, matrix.order, cell, 1.0, note)


def error_map(
    matrix: CouplingMatrix,
    errors: Sequence[tuple[Sequence[str], float]],
    title: str = "Matrix against target",
) -> Drawing:
    """Each error, given with the names of its two nodes, over the measured value. NaN is undetermined."""
    names = node_names(matrix.order)
    by_place = {frozenset(map(names.index, between)): error for between, error in errors}

    def cell(i: int, j: int) -> Cell | None:
        error = by_place.get(frozenset((i, j)))
        return None if error is None else Cell(error, _text(error, "+"), _text(matrix.values[i, j]))

    note = (
        "The colour and the upper figure are the measured M minus its tuning target; the lower figure is the "
        "measured M. On the diagonal, blue is a resonator tuned low."
    )
    return _drawing(title, matrix.order, cell, _LARGE_ERROR, note)


def _drawing(
    title: str, order: int, cell: Callable[[int, int], Cell | None], least: float, note: str
) -> Drawing:
    """The map, whose colours are strongest at its largest entry, or at `least` if that is more."""
    cells = [[cell(i, j) for j in range(order + 2)] for i in range(order + 2)]
    full = max([least, *(abs(x.value) for row in cells for x in row if x and not math.isnan(x.value))])
    return Drawing(title, heat_map_svg(title, node_names(order), cells, full), note, lead=True)


def _text(value: float, sign: str = "") -> str:
    style = ".0e" if not sign and _ABSENT < abs(value) < 0.001 else ".3f" if abs(value) < 10 else ".1f"
    return format(value, f"{sign}z{style}").replace("e-0", "e-").replace("-", "−")
