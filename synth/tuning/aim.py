"""A target, made ready once for all the sweeps that are tuned against it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.coupling.topology import Topology
from synth.tuning.advice import Deviation, Move
from synth.tuning.branches import ALIKE, determined, nearest, standard_errors
from synth.tuning.deviations import deviations
from synth.tuning.entries import Entry, entries_of, topology_of
from synth.tuning.moves import Guide, Turn
from synth.tuning.quality import Gauge
from synth.tuning.screws import Screws


class Comparison(NamedTuple):
    """The solution that is followed, against the target.

    `disputed` names the entries in which its rivals differ. `plain` means the first, with no rivals.
    """

    matrix: CouplingMatrix
    deviations: list[Deviation]
    moves: tuple[Move, ...]
    turns: list[Turn]
    disputed: list[str]
    plain: bool = False


@dataclass(frozen=True, eq=False)
class Aim:
    """The target as it was `given`, and the calibration, if there is one."""

    given: CouplingMatrix
    topology: Topology
    screws: Screws | None
    guide: Guide | None

    @classmethod
    def of(cls, target: CouplingMatrix, screws: Screws | None) -> "Aim":
        """The aim for a target. A calibration for another filter is refused."""
        return cls(target, topology_of(target), screws, None if screws is None else Guide.of(screws, target))

    @property
    def target(self) -> CouplingMatrix:
        """The matrix to reach: with a calibration, the solution that the log supports."""
        return self.given if self.guide is None else self.guide.target

    @cached_property
    def entries(self) -> tuple[Entry, ...]:
        """The resonators and the couplings."""
        return entries_of(self.given)

    @cached_property
    def gauge(self) -> Gauge:
        """What responses are compared with."""
        return Gauge(self.target)

    def compare(self, solutions: Sequence[CouplingMatrix], last: CouplingMatrix | None) -> Comparison:
        """Choose among the solutions of a sweep, and take the differences from the target."""
        differences = determined(solutions, self.entries) - determined([self.target], self.entries)
        if self.guide is None:
            choice, moves, turns = nearest(solutions, self.target, last), tuple[Move, ...](), list[Turn]()
        else:
            choice, moves, turns = self.guide.follow(differences)
        matrix, deltas = solutions[choice.best], differences[choice.best]
        errors = np.hypot(*(standard_errors(x, self.entries) for x in (matrix, self.target)))
        doubts = np.nan_to_num(abs(differences[list(choice.rivals)] - deltas)).max(axis=0, initial=0)
        found = deviations(self.target, self.entries, deltas, np.hypot(errors, doubts))
        disputed = [found[k].name for k in np.argsort(-doubts) if doubts[k] > ALIKE]
        return Comparison(matrix, found, moves, turns, disputed, choice == (0, ()))

    def withheld(self, comparison: Comparison) -> Comparison:
        """The comparison for a matrix that does not fit its sweep, and so says nothing about the filter."""
        nothing = np.full(len(self.entries), np.inf)
        found = deviations(self.target, self.entries, nothing * np.nan, nothing)
        return Comparison(comparison.matrix, found, self.guide.idle() if self.guide else (), [], [])
