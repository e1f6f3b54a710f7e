"""One response may have several matrices of the same topology. Which of them is the filter's?"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from synth.coupling.enumeration import real_solutions
from synth.coupling.matrix import CouplingMatrix
from synth.coupling.rotations import distance, matching_signs
from synth.data.arrays import Array
from synth.extraction import Extraction
from synth.tuning.entries import Entry, picked, topology_of

ALIKE = 0.02  # Solutions that differ by less in every entry call for the same screws.
_CLOSE_CALL = 1.5  # A solution within this factor of the chosen one's distance may as well be the true one.


class Choice(NamedTuple):
    """The index of the solution that is followed, and those of the others that might be right."""

    best: int
    rivals: tuple[int, ...]


def solutions_of(source: Extraction | CouplingMatrix, like: CouplingMatrix) -> list[CouplingMatrix]:
    """Every real matrix with the response of `source`, itself first, with the signs of `like`."""
    if isinstance(source, Extraction):
        return [with_signs_of(matrix, like) for matrix in source.solutions]
    found = real_solutions(source.values, topology_of(source), near=source.values)
    others = [values for values in found.matrices if distance(values, source.values) > ALIKE]
    return _siblings(source, others, like)


def rough_solutions(fit: Extraction, like: CouplingMatrix) -> list[CouplingMatrix]:
    """The same for a fit, but with the others only rotated and not fitted again, which takes no time."""
    return _siblings(fit.matrix, fit._fits.others, like)


def _siblings(matrix: CouplingMatrix, others: list[Array], like: CouplingMatrix) -> list[CouplingMatrix]:
    """A matrix, and other solutions that borrow its losses, slopes and standard errors."""
    borrowed: dict[str, Any] = {
        "unloaded_q": matrix.unloaded_q,
        "slope": matrix.slope,
        "uncertainty": matrix.uncertainty,
    }
    siblings = (CouplingMatrix(values, matrix.f0, matrix.bw, **borrowed) for values in others)
    return [with_signs_of(each, like) for each in (matrix, *siblings)]


def with_signs_of(matrix: CouplingMatrix, like: CouplingMatrix) -> CouplingMatrix:
    """The same filter, with its nodes turned round so that its couplings have the signs of `like`'s."""
    signs = matching_signs(matrix.values, like.values)
    flips = np.outer(signs, signs)
    return CouplingMatrix(
        matrix.values * flips + 0.0,
        matrix.f0,
        matrix.bw,
        unloaded_q=matrix.unloaded_q,
        slope=matrix.slope * flips + 0.0,
        uncertainty=matrix.uncertainty,
    )


def standard_errors(matrix: CouplingMatrix, entries: tuple[Entry, ...]) -> Array:
    """Those of some entries: zero for a design, and infinite where the data did not determine them."""
    return np.zeros(len(entries)) if matrix.uncertainty is None else picked(matrix.uncertainty, entries)


def determined(matrices: Sequence[CouplingMatrix], entries: tuple[Entry, ...]) -> Array:
    """The entries as (matrix, entry), with NaN for what is undetermined."""
    return np.array(
        [
            np.where(np.isfinite(standard_errors(m, entries)), picked(m.values, entries), np.nan)
            for m in matrices
        ]
    )


def nearest(
    solutions: Sequence[CouplingMatrix], target: CouplingMatrix, last: CouplingMatrix | None
) -> Choice:
    """The solution nearest either the target or the last sweep.

    Following the last sweep inherits its doubt, so a solution that is about as near the target stays a rival.
    """
    if len(solutions) == 1:
        return Choice(0, ())
    guides = [target] if last is None else [target, last]
    distances = np.array([[distance(x.values, guide.values) for guide in guides] for x in solutions])
    least = distances.min(axis=1)
    best = int(least.argmin())
    close = (least <= _CLOSE_CALL * least[best]) | (distances[:, 0] <= _CLOSE_CALL * distances[best, 0])
    return Choice(best, tuple(int(k) for k in np.flatnonzero(close) if k != best))
