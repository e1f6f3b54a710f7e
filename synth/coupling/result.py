"""The solutions of a topology, as the user gets them."""

from dataclasses import dataclass
from typing import Literal

from synth.coupling.matrix import CouplingMatrix
from synth.data.check import Check
from synth.data.result import CheckedResult

Certainty = Literal["closed form", "stopping rule", "search", "incomplete"]


@dataclass(frozen=True)
class Merit:
    """What a designer weighs in one solution. All values are normalised.

    The largest and smallest coupling are magnitudes, among the non-zero couplings between resonators.
    `negative_couplings`, named as "1-3", are the fewest that must be built negative; the matrix, whose main
    line is positive, may show more. `sensitivity` is the most, over the pass band and both ports, of the root
    sum of squares of dSkk/dM over the topology's entries: errors of σ rms in all of them change the
    reflection by about σ × sensitivity. `error` is the largest |ΔS| from the given matrix, without loss and
    slopes. A solution `on_continuum` was chosen from endlessly many. `distance` is the root sum of squares of
    the differences from `near`, if that was given.
    """

    largest_coupling: float
    smallest_coupling: float
    negative_couplings: tuple[str, ...]
    sensitivity: float
    error: float
    on_continuum: bool
    distance: float | None


@dataclass(frozen=True, eq=False)
class TopologySolutions(CheckedResult):
    """The real `matrices` of a topology that have one response, best first, and the `merits` of each.

    `complex_count` counts the real solutions too, and is None where the solutions form a continuum. If there
    is no real solution, `approximation` is the real matrix that comes closest. `certainty` says how the
    solutions were listed:

    - "closed form": by rotations that provably give them all;
    - "stopping rule": by monodromy, until many paths in a row found nothing new;
    - "search": by descents from many starts, which may miss some;
    - "incomplete": the search was cut short, or `lost_paths` stayed lost.
    """

    topology: str
    matrices: tuple[CouplingMatrix, ...]
    merits: tuple[Merit, ...]
    approximation: CouplingMatrix | None
    complex_count: int | None
    certainty: Certainty
    lost_paths: int
    checks: tuple[Check, ...]
    notes: tuple[str, ...]
