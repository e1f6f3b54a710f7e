"""The tuning target, and the comparison of a measured unit with it.

A target is prepared once for all the sweeps that are tuned against it. The comparison answers two questions.

Which solution is the unit's? One response may have several matrices of the same topology. With a screw
calibration it is the one that the screws explain best, and otherwise the one nearest the target or the last
sweep.

What should each entry be? The target's value, unless the unit has stray couplings. No screw moves those, so
the other entries x are readjusted to restore the target's reflections over the pass band, by minimising

    Σ |S11(x) − S11_target|² + |S22(x) − S22_target|² + Σ (stiffness · (x − x_target))².
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from synth.coupling.equivalents import ALIKE, search_notes
from synth.coupling.matrix import CouplingMatrix
from synth.coupling.response import NodeVoltages
from synth.coupling.rotations import distance
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.errors import refusal
from synth.data.findings import Call, Finding
from synth.data.wording import format_quantity
from synth.estimation.least_squares import least_squares
from synth.estimation.posterior import LARGEST_ERROR
from synth.estimation.prior import Prior
from synth.tuning.entries import (
    Deviation,
    Entry,
    determined_values,
    deviations,
    entries_of,
    entry_errors,
    gather,
    scatter,
    topology_of,
)
from synth.tuning.fitting import solutions_of, strays_of, target_notes, with_strays
from synth.tuning.metrics import ResponseMetrics, node_voltages
from synth.tuning.screws import Move, ScrewAdvice, ScrewAdvisor, Screws, Turn, supported_solution

_SAME_BAND = 1e-6  # A band that was typed to seven digits is the same one.
_CLOSE_CALL = 1.5  # A solution within this factor of the chosen one's distance may as well be the true one.
# What a change of an entry costs, beside an error in the reflection. Cross couplings set the rejection, which
# the pass band barely shows, so they are held more firmly.
_STIFFNESS, _CROSS_STIFFNESS = 0.03, 1.0


class Comparison(NamedTuple):
    """The chosen solution of a sweep, `matrix`, against the values that it should have, `goal`.

    `disputed` names the entries in which another likely solution differs, the largest difference first.
    `clear` means that the first solution was chosen, and that no other is likely.
    """

    matrix: CouplingMatrix
    goal: Array
    deviations: list[Deviation]
    moves: tuple[Move, ...] = ()
    turns: tuple[Turn, ...] = ()
    disputed: Sequence[str] = ()
    clear: bool = False


@dataclass(frozen=True, eq=False)
class TuningTarget:
    """What a filter is tuned to.

    `given` is the user's matrix, and `matrix` the one to reach: with a calibration, that is the solution of
    `given` that the log supports. `topology` is the unit's, with any stray couplings.
    """

    given: CouplingMatrix
    matrix: CouplingMatrix
    topology: Topology
    screws: Screws | None

    @classmethod
    def of(
        cls, given: CouplingMatrix, screws: Screws | None, topology: str | Topology | None
    ) -> "TuningTarget":
        """The target for the arguments of `tune`. A calibration for another filter is refused."""
        matrix = given if screws is None else _supported_by(screws, given)
        return cls(given, matrix, with_strays(given, topology), screws)

    @cached_property
    def entries(self) -> tuple[Entry, ...]:
        """The resonators and the couplings."""
        return entries_of(self.given)

    @cached_property
    def strays(self) -> tuple[Entry, ...]:
        """The couplings that the unit has, and the target lacks."""
        return strays_of(self.topology, self.given)

    @cached_property
    def metrics(self) -> ResponseMetrics:
        """Return loss and rejection, beside this target's."""
        return ResponseMetrics(self.matrix)

    @cached_property
    def notes(self) -> tuple[Finding, ...]:
        """What limits every comparison with this target."""
        return (*target_notes(self.matrix), *search_notes(self.topology))

    def check_start(self, start: CouplingMatrix) -> None:
        """Refuse the matrix of an earlier sweep if it belongs to another filter."""
        if start.order != self.matrix.order or not _same_band(start, self.matrix):
            raise refusal(
                "start-for-other-filter",
                "the start is for {start}, and the target is of {target}",
                "Leave out {arg.start}, or make it again with this target.",
                Call(start=None),
                start=_outline(start),
                target=_outline(self.matrix),
            )

    def compare(self, solutions: Sequence[CouplingMatrix], last: CouplingMatrix | None) -> Comparison:
        """Choose among the solutions of a sweep, and take the differences from the target.

        Where a rival solution differs, the difference is added to the entry's standard error. What a rival
        leaves undetermined is undetermined.
        """
        goals = np.array([self._goal(solution) for solution in solutions])
        differences = determined_values(solutions, self.entries) - gather(goals, self.entries)
        differences[:, np.isinf(entry_errors(self.matrix, self.entries))] = np.nan
        if self._advisor is None:
            best, rivals, moves, turns = ScrewAdvice(*_nearest_solution(solutions, self.matrix, last))
        else:
            best, rivals, moves, turns = self._advisor.advise(differences)
        matrix, deltas = solutions[best], differences[best]
        errors = np.hypot(*(entry_errors(x, self.entries) for x in (matrix, self.matrix)))
        doubts = np.nan_to_num(abs(differences[list(rivals)] - deltas)).max(axis=0, initial=0)
        unknown = np.isnan(differences[[best, *rivals]]).any(axis=0)
        unknown |= entry_errors(matrix, self.entries) > LARGEST_ERROR  # As a rotation may leave it.
        deltas, errors = (
            np.where(unknown, np.nan, deltas),
            np.where(unknown, np.inf, np.hypot(errors, doubts)),
        )
        found = deviations(self.matrix, self.entries, deltas, errors)
        disputed = [found[k].name for k in np.argsort(-doubts) if doubts[k] > ALIKE]
        return Comparison(matrix, goals[best], found, moves, turns, disputed, best == 0 and not rivals)

    def without_advice(self, comparison: Comparison) -> Comparison:
        """The comparison for a matrix that does not fit its sweep, and so says nothing about the filter."""
        count = len(self.entries)
        found = deviations(self.matrix, self.entries, np.full(count, np.nan), np.full(count, np.inf))
        moves = self._advisor.no_moves() if self._advisor else ()
        return Comparison(comparison.matrix, comparison.goal, found, moves)

    @cached_property
    def _advisor(self) -> ScrewAdvisor | None:
        return None if self.screws is None else ScrewAdvisor(self.screws, self.matrix)

    def _goal(self, unit: CouplingMatrix) -> Array:
        """The target's values with the unit's stray couplings, readjusted to make up for them."""
        target, entries, lowpass = self.matrix, self.entries, self.metrics.passband
        if not self.strays:
            return target.values
        strays = unit.values * ~topology_of(self.given).allowed
        pairs, start = np.array(entries), gather(target.values, entries)
        wanted = _reflections(node_voltages(target.values, target, lowpass))

        def problem(x: Array) -> tuple[Array, Callable[[], Array]]:
            solved = node_voltages(strays + scatter(x, entries, target.order), target, lowpass)
            return (
                _reflections(solved) - wanted,
                lambda: np.array([solved.derivatives(port, port, pairs).T for port in (0, 1)]),
            )

        prior = Prior(start, 1 / np.where(np.ptp(pairs, axis=1) > 1, _CROSS_STIFFNESS, _STIFFNESS))
        found = least_squares(problem, start, penalty=prior.penalty(), tolerance=1e-4)
        return strays + scatter(found.x, entries, target.order)


def _reflections(solved: NodeVoltages) -> Array:
    return np.array([solved.scattering(port, port) for port in (0, 1)])


def _nearest_solution(
    solutions: Sequence[CouplingMatrix], target: CouplingMatrix, last: CouplingMatrix | None
) -> tuple[int, tuple[int, ...]]:
    """The index of the solution nearest either the target or the last sweep, and those of its rivals.

    Following the last sweep inherits its doubt, so a solution that is about as near the target stays a rival.
    """
    if len(solutions) == 1:
        return 0, ()
    references = [target] if last is None else [target, last]
    distances = np.array([[distance(x.values, other.values) for other in references] for x in solutions])
    least = distances.min(axis=1)
    best = int(least.argmin())
    close = (least <= _CLOSE_CALL * least[best]) | (distances[:, 0] <= _CLOSE_CALL * distances[best, 0])
    return best, tuple(int(k) for k in np.flatnonzero(close) if k != best)


def _supported_by(screws: Screws, target: CouplingMatrix) -> CouplingMatrix:
    """The solution of a target that a calibration's log supports."""
    if not isinstance(screws, Screws):
        raise refusal(
            "not-a-calibration",
            "a {kind} is not a calibration",
            "Pass the result of {function.calibrate} or {function.read_screws}.",
            kind=type(screws).__name__,
        )
    calibrated = screws.target
    if topology_of(calibrated) != topology_of(target) or not _same_band(calibrated, target):
        raise refusal(
            "calibration-for-other-filter",
            "the calibration is for {calibration}, and the target is of {target}",
            "Run {function.calibrate} again with this target, or leave out {arg.screws}.",
            Call(screws=None),
            calibration=_outline(calibrated),
            target=_outline(target),
        )
    solutions = solutions_of(target, calibrated)
    return solutions[supported_solution(screws._model, determined_values(solutions, entries_of(calibrated)))]


def _same_band(first: CouplingMatrix, second: CouplingMatrix) -> bool:
    return np.allclose([first.f0, first.bw], [second.f0, second.bw], rtol=_SAME_BAND, atol=0)


def _outline(matrix: CouplingMatrix) -> str:
    band = f"{format_quantity(matrix.f0, 'Hz', 8)}, {format_quantity(matrix.bw, 'Hz', 8)} wide"
    return f"order {matrix.order} ({topology_of(matrix)}) at {band}"
