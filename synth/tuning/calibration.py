"""Screw calibration: from logged sweeps and positions to how each screw moves the coupling matrix.

1. A matrix is extracted from each sweep, with all its equivalent solutions. If the target's topology does not
   explain them all, they are fitted as `tune` does.
2. Each sweep is assigned the solution that the `Regression` on the other sweeps predicts best. This is
   coordinate ascent on the evidence, started from each solution of the target.
3. Each assignment that the evidence allows is tested by leave-one-out cross-validation, and the one that
   advises the best moves is kept.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from synth.coupling.equivalents import search_notes
from synth.coupling.matrix import CouplingMatrix
from synth.coupling.topology import Topology
from synth.data.arrays import Array, rms
from synth.data.errors import InputError, refusal
from synth.data.findings import Finding
from synth.data.mask import Specification
from synth.data.sweep import Sweep
from synth.extraction import Extraction
from synth.tuning.entries import determined_values, entries_of
from synth.tuning.fill_in import target_and_topology
from synth.tuning.fitting import fit_unit, solutions_of, target_notes
from synth.tuning.limits import TOLERANCE_DB
from synth.tuning.regression import Regression, Terms, infer_positions
from synth.tuning.screws import (
    Column,
    Record,
    Screws,
    differ,
    identified_screws,
    moved_screws,
    own_entries,
    supported_solution,
)
from synth.tuning.sweeps import tune_sweep
from synth.tuning.target import TuningTarget
from synth.tuning.verdict import Tuning

MIN_SWEEPS = 3  # Two to learn from, and one to leave out.
# The search starts from so many solutions of the target, the nearest first, and makes at most so many passes
# over the sweeps. Both bound its time.
_STARTS, _PASSES = 12, 6
# The regression is only a model, so its evidence is trusted to rule out an assignment only by this lead for
# each sweep. Among the rest, the leave-one-out error decides.
_RULED_OUT = 1.5
_CLEARLY_BETTER = 0.85  # The target's own solution yields only to one with less than this share of its error.
_FEW_SWEEPS = 25  # In a longer log, one sweep has no say in the variances, so they are not learned again.
_IN_STEP = 0.999  # The correlation beyond which two screws moved as one, but for rounding.
_MISTYPED = 20  # A position this many times the others' range away from them is likely a typing error.


class _Assignment(NamedTuple):
    """One solution for each sweep, with the regression on those and its leave-one-out errors.

    `solution` is the index of the target's solution that goes with them. `error` is the rms of the scaled
    `move_errors`, over the moves that every assignment has tested.
    """

    solution: int
    model: Regression
    move_errors: Array
    error: float = 0.0


def fit_screws(
    columns: tuple[Column, ...],
    positions: Array,
    sweeps: Iterable[tuple[str, Sweep]],
    target: CouplingMatrix,
    strays: str | Topology | None,
    limit: float,
) -> Screws:
    """The calibration from `positions`, as (sweep, screw), and a named sweep for each row.

    A sweep whose matrix fails a check is left out, with a note.
    """
    own = entries_of(target)
    adjusted = [own[k] for k in own_entries(target, columns)]
    (target, fill_in), topology = target_and_topology(target, strays, adjusted)
    terms_of(target, columns, positions)  # Refuses a useless log before the slow part.
    logged = [(name, sweep, fit_unit(sweep, target, topology, limit)) for name, sweep in sweeps]
    fits: Sequence[Extraction | Tuning] = [fit for *_, fit in logged]
    if not all(fit.passed for fit in fits):
        fits = _with_strays([sweep for _, sweep, _ in logged], fits, target, topology, limit)
    names, candidates, left_out = {}, [], []
    for row, ((name, *_), fit) in enumerate(zip(logged, fits, strict=True)):
        if failed := [check for check in fit.checks if not check.passed]:
            subject = f'{name} is left out, because it failed the check "{failed[0].name}"'
            left_out.append(failed[0].advice.about(subject, file=name, check=failed[0].name))
        else:
            names[row] = name
            found = solutions_of(fit.matrix if isinstance(fit, Tuning) else fit, target)
            candidates.append(determined_values(found, entries_of(target)))
    positions = positions[list(names)]
    terms, solutions = terms_of(target, columns, positions, left_out), solutions_of(target, target)
    best, *others = _ranked_assignments(terms, candidates, determined_values(solutions, terms.entries))
    errors = np.full(positions.shape, np.nan)
    errors[:, moved_screws(positions)] = best.move_errors
    files = tuple(names.values())
    record = Record(solutions[best.solution], columns, files, positions, best.model.observed, errors)
    screws, limits = Screws(record, best.model), (*fill_in, *target_notes(target), *search_notes(topology))
    return replace(screws, notes=(*left_out, *limits, *_solution_notes(best, others), *_screw_notes(screws)))


def _with_strays(
    sweeps: Sequence[Sweep],
    plain: Sequence[Extraction | Tuning],
    target: CouplingMatrix,
    topology: Topology,
    limit: float,
) -> Sequence[Extraction | Tuning]:
    """The fits of `tune`, which allow for strays and dispersion, if more pass than of the `plain` ones.

    All the sweeps get the same kind of fit, since the difference between the two would pass for a move.
    """
    prepared = TuningTarget.of(target, None, topology, Specification(), TOLERANCE_DB)
    try:
        fits = [tune_sweep(sweep, prepared, None, None, limit) for sweep in sweeps]
    except InputError:
        return plain
    return fits if sum(fit.passed for fit in fits) > sum(fit.passed for fit in plain) else plain


def terms_of(
    target: CouplingMatrix, columns: Sequence[Column], positions: Array, left_out: Sequence[Finding] = ()
) -> Terms:
    """The regression's terms for the screws that moved. A log that teaches nothing is refused.

    `left_out` says why sweeps of the log are missing from `positions`.
    """
    own = own_entries(target, columns)
    if len(positions) < MIN_SWEEPS:
        raise refusal(
            "too-few-sweeps",
            "the log has {count:#usable sweep}",
            "Give at least {least}.{reasons}",
            *(cure for note in left_out for cure in note.cures),
            count=len(positions),
            least=MIN_SWEEPS,
            reasons="".join(f" {note}" for note in left_out),
        )
    moved = moved_screws(positions)
    if not moved.any():
        raise refusal("no-screw-moves", "no screw moves in the log", "Log sweeps at different positions.")
    units = tuple(column.unit for column, used in zip(columns, moved, strict=True) if used)
    return Terms(entries_of(target), own[moved], positions[:, moved], units)


def _ranked_assignments(terms: Terms, candidates: list[Array], solutions: Array) -> list[_Assignment]:
    """The assignments that the log allows, one for each distinct solution of the target, the best first.

    `solutions` are the target's, and `candidates` those of each sweep, all as (solution, entry).
    """
    nearest_first = np.argsort(np.nansum((solutions - solutions[0]) ** 2, axis=1), kind="stable")
    starts = {
        tuple(_nearest(rows, solution) for rows in candidates)
        for solution in solutions[nearest_first[:_STARTS]]
    }
    settled = dict(_settle(terms, candidates, start) for start in sorted(starts))
    models, found = sorted(settled.values(), key=lambda model: -model.log_evidence), list[_Assignment]()
    for model in models:
        if model.log_evidence < models[0].log_evidence - _RULED_OUT * len(candidates):
            break
        k = supported_solution(model, solutions)
        if all(differ(solutions[k], solutions[x.solution]) for x in found):
            found.append(_Assignment(k, model, _leave_one_out(model, candidates, solutions[k])))
    tested = np.isfinite([x.move_errors for x in found]).all(axis=0)
    if tested.any():
        found = [x._replace(error=rms((x.move_errors / terms.scale)[tested])) for x in found]
    return sorted(found, key=lambda x: (x.error * (1 if x.solution else _CLEARLY_BETTER), x.solution))


def _nearest(rows: Array, values: Array, variance: Array | float = 1.0) -> int:
    """The index of the row nearest some values, by the entries that are determined."""
    return int(np.nansum((rows - values) ** 2 / variance, axis=1).argmin())


def _settle(
    terms: Terms, candidates: Sequence[Array], start: tuple[int, ...]
) -> tuple[tuple[int, ...], Regression]:
    """Give each sweep in turn the candidate that the others predict best, until none changes."""

    def observed(choice: Sequence[int]) -> Array:
        return np.array([rows[k] for rows, k in zip(candidates, choice, strict=True)])

    choice, model = list(start), Regression.learn(terms, observed(start))
    for _ in range(_PASSES):
        before = list(choice)
        for sweep, rows in enumerate(candidates):
            best = _nearest(rows, *model.predict_left_out(sweep))
            if best != choice[sweep]:
                choice[sweep] = best
                model = Regression(terms, observed(choice), model.variances)
        if choice == before:
            break
        model = Regression.learn(terms, observed(choice))
    return tuple(choice), model


def _leave_one_out(model: Regression, candidates: Sequence[Array], target: Array) -> Array:
    """The errors of advised moves as (sweep, screw), each from a regression on the other sweeps.

    The move leads to the logged sweep nearest the target, whose positions are known. The sweep that is left
    out has its solution chosen afresh. NaN stands where the other sweeps give no advice, and for a screw
    whose only tested moves are zero.
    """
    terms, known, goal = model.terms, identified_screws(model), _nearest(model.observed, target)
    errors = np.full(terms.positions.shape, np.nan)
    for sweep in set(range(len(errors))) - {goal}:
        rest = replace(terms, positions=np.delete(terms.positions, sweep, axis=0))
        observed = np.delete(model.observed, sweep, axis=0)
        if len(errors) <= _FEW_SWEEPS:
            fold = Regression.learn(rest, observed)
        else:
            fold = Regression(rest, observed, model.variances)
        origin = rest.logged[goal - (sweep < goal)]
        found = infer_positions(fold, origin, candidates[sweep] - model.observed[goal])
        miss = rest.unscaled(found.positions[found.log_evidence.argmax()]) - terms.positions[sweep]
        errors[sweep] = np.where(known & identified_screws(fold), miss, np.nan)
    tested = (np.isfinite(errors) & (terms.positions != terms.positions[goal])).any(axis=0)
    return np.where(tested, errors, np.nan)


def _solution_notes(best: _Assignment, others: list[_Assignment]) -> Iterator[Finding]:
    if best.solution:
        yield Finding(
            "other-solution",
            "The screws' effects fit another solution than the target's: a matrix of the same topology and "
            "response. Tuning with this calibration aims at that matrix.",
        )
    if others:
        yield Finding(
            "solution-not-settled",
            "The log does not rule out another solution, whose leave-one-out error is {ratio:.2f} times "
            "this one's.",
            "To settle it, add sweeps in which a single resonator's screw has moved.",
            ratio=others[0].error / best.error if best.error else 1,
        )


def _screw_notes(screws: Screws) -> Iterator[Finding]:
    """Notes on the screws that the log leaves unknown, untested or entangled, and on odd positions."""
    unknown = [x for x in screws.screws if math.isnan(x.gain)]
    if names := [x.name for x in unknown if x.low == x.high]:
        yield Finding("screws-never-moved", "No gain for {screws}: never moved in the log.", screws=names)
    if names := [x.name for x in unknown if x.low != x.high]:
        yield Finding(
            "screws-without-effect",
            "No gain for {screws}: the effect is smaller than the scatter of the log.",
            "Check the positions and their units, or log larger moves.",
            screws=names,
        )
    if names := [x.name for x in screws.screws if not math.isnan(x.gain) and math.isnan(x.leave_one_out)]:
        cause = "Too few sweeps move {screws} for a leave-one-out test of the advice."
        yield Finding("screws-untested", cause, screws=names)
    if names := _moved_in_step(screws._record):
        yield Finding(
            "screws-in-step",
            "Gain and cross-talk cannot be separated for {screws}, each of which always moved in step with "
            "another screw. The leave-one-out error does not show this.",
            screws=names,
        )
    if places := _mistyped(screws._record):
        cause = "Check {positions}: far from that screw's other positions."
        yield Finding("outlying-positions", cause, positions=places)


def _moved_in_step(record: Record) -> list[str]:
    moved = np.flatnonzero(moved_screws(record.positions))
    correlation = np.atleast_2d(np.corrcoef(record.positions[:, moved].T))
    return [record.columns[k].name for k in moved[(abs(correlation) > _IN_STEP).sum(axis=1) > 1]]


def _mistyped(record: Record) -> list[str]:
    found = []
    for column, positions in zip(record.columns, record.positions.T, strict=True):
        distances = abs(positions - np.median(positions))
        k = int(distances.argmax())
        others = np.delete(positions, k)
        if len(set(others)) > 2 and distances[k] > _MISTYPED * np.ptp(others):
            found.append(f"{column.name} = {positions[k]:g} for {record.files[k]}")
    return found
