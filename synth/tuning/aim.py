"""A target, made ready once for all the sweeps that are tuned against it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.tuning.advice import Deviation, Move
from synth.tuning.branches import ALIKE, determined, nearest, standard_errors
from synth.tuning.deviations import deviations
from synth.tuning.entries import Entry, entries_of, picked, topology_of
from synth.tuning.moves import Guide, Turn
from synth.tuning.quality import Gauge
from synth.tuning.screws import Screws
from synth.tuning.strays import readjusted, with_strays


class Comparison(NamedTuple):
    """The solution that is followed, against the target.

    `goal` holds the values that it should have. `disputed` names the entries in which its rivals differ.
    `plain` means the first, with no rivals.
    """

    matrix: CouplingMatrix
    goal: Array
    deviations: list[Deviation]
    moves: tuple[Move, ...]
    turns: list[Turn]
    disputed: list[str]
    plain: bool = False


@dataclass(frozen=True, eq=False)
class Aim:
    """The target as it was `given`, the unit's `topology`, and the calibration, if there is one."""

    given: CouplingMatrix
    topology: Topology
    screws: Screws | None
    guide: Guide | None

    @classmethod
    def of(cls, target: CouplingMatrix, screws: Screws | None, topology: str | Topology | None) -> "Aim":
        """The aim for a target. A calibration for another filter is refused."""
        guide = None if screws is None else Guide.of(screws, target)
        return cls(target, with_strays(target, topology), screws, guide)

    @property
    def target(self) -> CouplingMatrix:
        """The matrix to reach: with a calibration, the solution that the log supports."""
        return self.given if self.guide is None else self.guide.target

    @cached_property
    def entries(self) -> tuple[Entry, ...]:
        """The resonators and the couplings."""
        return entries_of(self.given)

    @cached_property
    def strays(self) -> tuple[Entry, ...]:
        """The couplings that the unit has, and the target lacks."""
        return tuple(pair for pair in self.topology.couplings if pair not in self.entries)

    @cached_property
    def gauge(self) -> Gauge:
        """What responses are compared with."""
        return Gauge(self.target)

    def compare(self, solutions: Sequence[CouplingMatrix], last: CouplingMatrix | None) -> Comparison:
        """Choose among the solutions of a sweep, and take the differences from the target."""
        goals = np.array([self._goal(solution) for solution in solutions])
        differences = determined(solutions, self.entries) - picked(goals, self.entries)
        differences[:, np.isinf(standard_errors(self.target, self.entries))] = np.nan
        if self.guide is None:
            choice, moves, turns = nearest(solutions, self.target, last), tuple[Move, ...](), list[Turn]()
        else:
            choice, moves, turns = self.guide.follow(differences)
        matrix, deltas = solutions[choice.best], differences[choice.best]
        errors = np.hypot(*(standard_errors(x, self.entries) for x in (matrix, self.target)))
        doubts = np.nan_to_num(abs(differences[list(choice.rivals)] - deltas)).max(axis=0, initial=0)
        found = deviations(self.target, self.entries, deltas, np.hypot(errors, doubts))
        disputed = [found[k].name for k in np.argsort(-doubts) if doubts[k] > ALIKE]
        return Comparison(matrix, goals[choice.best], found, moves, turns, disputed, choice == (0, ()))

    def withheld(self, comparison: Comparison) -> Comparison:
        """The comparison for a matrix that does not fit its sweep, and so says nothing about the filter."""
        nothing = np.full(len(self.entries), np.inf)
        found = deviations(self.target, self.entries, nothing * np.nan, nothing)
        moves = self.guide.idle() if self.guide else ()
        return Comparison(comparison.matrix, comparison.goal, found, moves, [], [])

    def _goal(self, unit: CouplingMatrix) -> Array:
        """The target's values, readjusted if the unit has stray couplings."""
        if not self.strays:
            return self.target.values
        strays = unit.values * ~topology_of(self.given).allowed
        return readjusted(self.target, self.entries, strays, self.gauge.passband)
