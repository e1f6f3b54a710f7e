"""A target, made ready once for all the sweeps that are tuned against it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.tuning.advice import Deviation, Move, Step
from synth.tuning.branches import ALIKE, determined, nearest, standard_errors
from synth.tuning.deviations import NEGLIGIBLE, deviations, remedy, rounded
from synth.tuning.entries import Entry, entries_of, picked, placed, topology_of
from synth.tuning.moves import Guide, Turn
from synth.tuning.ordering import best_first
from synth.tuning.quality import Gauge
from synth.tuning.screws import Screws

_ORDERING_STRIDE = 4  # Four points to a ripple are enough to rank the steps.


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


class _Correction(NamedTuple):
    name: str
    action: str
    reason: str
    home: int
    changes: Array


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

    def steps(self, comparison: Comparison, return_loss: Callable[[Array], float]) -> tuple[Step, ...]:
        """The calibrated screws, then the entries that have none, each in the order in which they help most.

        Errors within their uncertainty are corrected too. The data often fix a combination of entries far
        better than each alone, and to correct only a part of it would spoil the response.
        """
        matrix, deltas = comparison.matrix, np.array([x.delta for x in comparison.deviations])
        turns = [turn for turn in comparison.turns if abs(turn.changes[turn.home]) > NEGLIGIBLE]
        left = deltas + sum(turn.changes for turn in turns)
        left[[turn.home for turn in comparison.turns]] = 0
        by_screw = [_by_screw(turn, comparison.deviations[turn.home]) for turn in turns]
        values, lowpass, steps = matrix.values, self.gauge.passband[::_ORDERING_STRIDE], []
        for group in (by_screw, self._by_entry(left, comparison.deviations)):
            entries, own = [self.entries[x.home] for x in group], np.array([x.changes[x.home] for x in group])
            for k in best_first(values, matrix, entries, own, lowpass):
                name, action, reason, _, changes = group[k]
                values = values + placed(changes, self.entries, matrix.order)
                steps.append(Step(name, action, reason, return_loss(values)))
        return tuple(steps)

    def _by_entry(self, left: Array, found: list[Deviation]) -> list[_Correction]:
        """Corrections for the errors that are left once the screws have been turned."""
        goals, unit = picked(self.target.values, self.entries), np.eye(len(left))
        remaining = deviations(self.target, self.entries, left, np.array([x.uncertainty for x in found]))
        return [
            _Correction(
                x.name,
                f"{remedy(self.entries[k], goals[k], x.delta)} {x.name}",
                x.words,
                k,
                -x.delta * unit[k],
            )
            for k, x in enumerate(remaining)
            if abs(x.delta) > NEGLIGIBLE
        ]


def _by_screw(turn: Turn, own: Deviation) -> _Correction:
    move = turn.move
    amount = f"{rounded(move.move, move.uncertainty / 10, sign=True)} {move.unit}".strip()
    helps = own.delta * turn.changes[turn.home] < 0 and abs(own.delta) > NEGLIGIBLE
    reason = own.words if helps else f"the other screws shift {own.name}"
    return _Correction(move.name, f"move {move.name} by {amount}", reason, turn.home, turn.changes)
