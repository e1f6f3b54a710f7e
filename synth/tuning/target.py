"""The tuning target, and the comparison of a measured unit with it.

A target is prepared once for all the sweeps that are tuned against it. The comparison answers two questions.

Which solution is the unit's? One response may have several matrices of the same topology. With a screw
calibration it is the one that the screws explain best, and otherwise the one nearest the target or the last
sweep.

What should each entry be? The target's value, unless the unit has stray couplings or dispersion, for which
`aim` readjusts it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from synth.coupling.bands import is_line_of_cavities
from synth.coupling.equivalents import ALIKE, search_notes
from synth.coupling.matrix import CouplingMatrix
from synth.coupling.rotations import distance
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.errors import refusal
from synth.data.findings import Call, Finding
from synth.data.mask import Specification
from synth.data.wording import format_quantity
from synth.estimation.posterior import LARGEST_ERROR
from synth.extraction.state import Filter
from synth.tuning.aim import Aim
from synth.tuning.entries import (
    Deviation,
    Entry,
    determined_values,
    deviations,
    entries_of,
    entry_errors,
    gather,
    screws_of,
    topology_of,
)
from synth.tuning.fill_in import target_and_topology
from synth.tuning.fitting import solutions_of, strays_of, target_notes
from synth.tuning.limits import Limits
from synth.tuning.metrics import ResponseMetrics
from synth.tuning.regression import DECISIVE
from synth.tuning.screws import Move, ScrewAdvice, ScrewAdvisor, Screws, Turn, supported_solution
from synth.tuning.unit import Unknowns

_SAME_BAND = 1e-6  # A band that was typed to seven digits is the same one.
_CLOSE_CALL = 1.5  # A solution within this factor of the chosen one's distance may as well be the true one.


class Sight(NamedTuple):
    """How a unit was seen: through which `ports`, and behind what `delays` in seconds, by port.

    `hidden` marks the resonators that the sweep does not show, and `doubts` says how far each may be off.
    If the sweep is `too_narrow`, an end resonator lies so far outside it that even its side is unknown.
    """

    hidden: Array
    doubts: Array
    ports: tuple[int, ...] = (0, 1)
    delays: tuple[float, ...] = (0.0, 0.0)
    too_narrow: bool = False


class Solution(NamedTuple):
    """One matrix that a unit may have, against the values that it should have, `goal`.

    `unit` holds all the stray couplings and the dispersion, and `matrix` only what the user has named.
    `deltas` and `errors` are the entries' distances from the goal and their standard errors: NaN and infinite
    where the data do not determine them. A negative `reach` is the margin in dB that even the best setting
    of the screws leaves to the limits.
    """

    matrix: CouplingMatrix
    unit: CouplingMatrix
    goal: Array
    aim: Aim
    deltas: Array
    errors: Array
    sight: Sight
    reach: float = 0.0


class Comparison(NamedTuple):
    """The chosen `solution` of a sweep, and what it calls for.

    `likely` holds its index among the solutions, and then those of the others that may be the true one.
    `disputed` names the entries in which those differ, the largest difference first.
    """

    solution: Solution
    deviations: list[Deviation]
    moves: tuple[Move, ...] = ()
    turns: tuple[Turn, ...] = ()
    disputed: Sequence[str] = ()
    likely: tuple[int, ...] = (0,)


@dataclass(frozen=True, eq=False)
class TuningTarget:
    """What a filter is tuned to.

    `given` is the user's matrix without its fill-in, and `matrix` the one to reach: with a calibration, that
    is the solution of `given` that the log supports. `topology` is the unit's, with any stray couplings.
    `arguments` are the matrix and the strays as the user gave them, and `fill_in` has the notes on that.
    """

    given: CouplingMatrix
    matrix: CouplingMatrix
    topology: Topology
    screws: Screws | None
    limits: Limits
    arguments: tuple[CouplingMatrix, str | Topology | None]
    fill_in: tuple[Finding, ...]

    @classmethod
    def of(
        cls,
        given: CouplingMatrix,
        screws: Screws | None,
        topology: str | Topology | None,
        specification: Specification,
        tolerance: float,
    ) -> "TuningTarget":
        """The target for the arguments of `tune`. A calibration for another filter is refused."""
        if is_line_of_cavities(given) and (screws is not None or topology is not None):
            cause = "notch cavities on a line take no screw calibration and no stray couplings"
            advice, cure = "Leave out {arg.screws} and {arg.topology}.", Call(screws=None, topology=None)
            raise refusal("cavities-without-settings", cause, advice, cure)
        calibrated = entries_of(screws.target) if isinstance(screws, Screws) else ()
        (reduced, notes), whole = target_and_topology(given, topology, calibrated)
        matrix = reduced if screws is None else _supported_by(screws, reduced)
        limits = Limits(matrix, specification, tolerance)
        return cls(reduced, matrix, whole, screws, limits, (given, topology), notes)

    @cached_property
    def entries(self) -> tuple[Entry, ...]:
        """The resonators and the couplings."""
        return screws_of(self.given)

    @cached_property
    def strays(self) -> tuple[Entry, ...]:
        """The couplings that the unit has, and the target lacks."""
        return strays_of(self.topology, self.given)

    @property
    def metrics(self) -> ResponseMetrics:
        """Return loss and rejection, beside this target's."""
        return self.limits.metrics

    @cached_property
    def unknowns(self) -> Unknowns:
        """What a sweep is to tell of a unit."""
        return Unknowns.of(self.matrix, self.topology)

    @cached_property
    def by_cavities(self) -> bool:
        """Whether the target is notch cavities on a line, whose screws are not the matrix's entries."""
        return is_line_of_cavities(self.matrix)

    @cached_property
    def undetermined(self) -> Array:
        """Which entries have no value to tune to, as in some golden units."""
        return np.isinf(entry_errors(self.matrix, self.entries))

    @property
    def is_golden(self) -> bool:
        """Whether the target was extracted from a unit, and so holds its strays in its own entries."""
        return self.matrix.uncertainty is not None

    @cached_property
    def notes(self) -> tuple[Finding, ...]:
        """What limits every comparison with this target. Cavities are tuned to its response alone."""
        if self.by_cavities:
            return ()
        return (*self.fill_in, *target_notes(self.matrix), *search_notes(self.topology))

    def goal(self, unit: CouplingMatrix) -> float:
        """The target's return loss, or what a unit's Qs leave of it."""
        lossy = replace(self.matrix, unloaded_q=unit.unloaded_q)
        return min(self.metrics.target_return_loss, self.metrics.return_loss(lossy.values, lossy))

    def check_start(self, start: CouplingMatrix) -> None:
        """Refuse the matrix of an earlier sweep if it belongs to another filter."""
        if start.order != self.matrix.order or not _same_band(start, self.matrix):
            raise refusal(
                "start-for-other-filter",
                "the earlier result is for {start}, but the target is of {target}",
                "Leave out {arg.start}, or make it again with this target.",
                Call(start=None),
                start=_outline(start),
                target=_outline(self.matrix),
            )

    def compare_matrices(self, matrices: Sequence[CouplingMatrix], last: CouplingMatrix | None) -> Comparison:
        """The comparison of a unit that is known by its matrix, given as all its equivalent solutions."""
        solutions = [self._solution_of(matrix) for matrix in matrices]
        if self._advisor:
            return self.compare(solutions, np.zeros(len(solutions)))
        return self._compared(solutions, ScrewAdvice(*_nearest_solution(matrices, self.matrix, last)))

    def compare(self, solutions: Sequence[Solution], log_odds: Array) -> Comparison:
        """Choose among the solutions of a sweep, of which the first is the likeliest by the `log_odds`."""
        if self._advisor is None:
            rivals = np.flatnonzero(log_odds > log_odds[0] - DECISIVE)[1:]
            return self._compared(solutions, ScrewAdvice(0, tuple(rivals.tolist())))
        seen = [np.where(x.errors > LARGEST_ERROR, np.nan, x.deltas) for x in solutions]
        return self._compared(solutions, self._advisor.advise(np.array(seen), log_odds))

    def _compared(self, solutions: Sequence[Solution], choice: ScrewAdvice) -> Comparison:
        """Where a rival differs, the difference adds to the error. What it leaves undetermined is so."""
        best, likely = solutions[choice.best], (choice.best, *choice.rivals)
        differences = np.array([solutions[k].deltas - best.deltas for k in likely])
        doubts, unknown = np.nan_to_num(abs(differences)).max(axis=0), np.isnan(differences).any(axis=0)
        deltas = np.where(unknown, np.nan, best.deltas)
        errors = np.where(unknown, np.inf, np.hypot(best.errors, doubts))
        found = deviations(self.matrix, self.entries, deltas, errors)
        disputed = [found[k].name for k in np.argsort(-doubts) if doubts[k] > ALIKE]
        return Comparison(best, found, choice.moves, choice.turns, disputed, likely)

    def _solution_of(self, matrix: CouplingMatrix) -> Solution:
        unknowns, goal = self.unknowns, self.matrix.values
        x = unknowns.pack(Filter.of_matrix(matrix, (), matrix.band))
        aim = Aim(unknowns, self.limits, x, np.zeros(len(self.entries), bool))
        goal = unknowns.unpack(aim.closest).values if self.strays else goal
        own = entry_errors(matrix, self.entries)
        unknown = self.undetermined | (own > LARGEST_ERROR)  # As a rotation may leave it.
        deltas = np.where(unknown, np.nan, gather(matrix.values - goal, self.entries))
        errors = np.hypot(own, entry_errors(self.matrix, self.entries))
        sight = Sight(np.zeros(matrix.order, bool), errors[: matrix.order])
        return Solution(matrix, matrix, goal, aim, deltas, errors, sight)

    def without_advice(self, comparison: Comparison) -> Comparison:
        """The comparison for a matrix that does not fit its sweep, and so says nothing about the filter."""
        count = len(self.entries)
        found = deviations(self.matrix, self.entries, np.full(count, np.nan), np.full(count, np.inf))
        moves = self._advisor.no_moves() if self._advisor else ()
        return Comparison(comparison.solution, found, moves)

    @cached_property
    def _advisor(self) -> ScrewAdvisor | None:
        return None if self.screws is None else ScrewAdvisor(self.screws, self.matrix)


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
