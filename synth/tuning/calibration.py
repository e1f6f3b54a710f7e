"""`calibrate`: from a log of sweeps and screw positions to how each screw moves the matrix."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from synth.coupling.matrix import CouplingMatrix, Target, as_matrix
from synth.coupling.topology import Topology
from synth.data.arrays import Array, rms
from synth.data.errors import InputError
from synth.data.limits import check_limit
from synth.data.progress import Progress, silent
from synth.data.reading import read
from synth.data.text import FilePath, naming
from synth.data.wording import quoted
from synth.tuning.assignment import assign
from synth.tuning.branches import ALIKE, determined, solutions_of
from synth.tuning.entries import entries_of, label, topology_of
from synth.tuning.fitting import fit_unit
from synth.tuning.log import Column, Log, read_log
from synth.tuning.positions import DECISIVE, locate
from synth.tuning.regression import Regression
from synth.tuning.remarks import remarks
from synth.tuning.screws import Record, Screws, moved_screws
from synth.tuning.strays import with_strays
from synth.tuning.targets import LIMIT
from synth.tuning.terms import Terms
from synth.tuning.validation import leave_one_out

MIN_SWEEPS = 3  # Two to learn from, and one to leave out.
# The regression is only a model, so its probabilities are trusted to rule a solution out only by this lead in
# surprise for each sweep. Among the rest, the leave-one-out error decides.
_RULED_OUT = 3.0
_CLEARLY_BETTER = 0.85  # The target's own solution yields only to one whose error is below this share of its.


class _Reading(NamedTuple):
    """One way to read the log: a solution of the target, the regression, and its leave-one-out errors."""

    solution: int
    model: Regression
    misses: Array
    error: float = 0.0


def calibrate(
    log: FilePath,
    target: Target,
    *,
    topology: str | Topology | None = None,
    ports: Sequence[int] | None = None,
    limit: float = LIMIT,
    progress: Progress = silent,
) -> Screws:
    """Learn how each screw moves the matrix, from a CSV file headed `file,d01:1,L12:1-2,…`.

    With u a screw's position, each entry is modelled as M = c + Σ (a u + b u²) over all screws. Screws of one
    kind are taken to act alike until the log shows otherwise, so there may be fewer sweeps than screws.
    Where the topology has several solutions, each sweep gets the one that the screws explain best. A sweep
    that the matrix fits with an rms error over `limit` is left out. `topology` is as for `tune`.

    >>> import pathlib, tempfile
    >>> from synth.coupling.example import example_design
    >>> from synth.views.screws import example_log_files
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for name, text in example_log_files(0).items():
    ...         _ = pathlib.Path(folder, name.removeprefix("log/")).write_text(text)
    ...     calibrate(pathlib.Path(folder, "screws.csv"), example_design()).screws[0].name
    'R1'
    """
    check_limit(limit)
    matrix = as_matrix(target)
    shape, whole = with_strays(matrix, topology), read_log(log)
    with naming(log):
        terms_of(matrix, whole.screws, whole.positions)  # Refuses a useless log before the slow part.
        kept, candidates, notes = _measure(whole, matrix, shape, ports, limit, progress)
        terms = terms_of(matrix, kept.screws, kept.positions, "".join(f" {note}" for note in notes))
    solutions = solutions_of(matrix, matrix)
    best, *others = _readings(terms, candidates, determined(solutions, terms.entries))
    misses = np.full(kept.positions.shape, np.nan)
    misses[:, moved_screws(kept.positions)] = best.misses
    files = tuple(file.name for file in kept.files)
    record = Record(solutions[best.solution], kept.screws, files, kept.positions, best.model.observed, misses)
    if whole.ignored:
        notes.append(f"Columns that name no screw were ignored: {', '.join(map(quoted, whole.ignored))}.")
    screws = Screws(record, best.model)
    return replace(screws, notes=(*notes, *_solution_notes(best, others), *remarks(screws)))


def homes_of(target: CouplingMatrix, screws: Sequence[Column]) -> Array:
    """For each screw, the index of the entry that it mainly moves."""
    index = {
        frozenset(label(entry, target.order).split("-")): k for k, entry in enumerate(entries_of(target))
    }
    homes = []
    for screw in screws:
        nodes = frozenset(node.lstrip("0") for node in screw.entry.split("-"))
        if nodes not in index:
            raise InputError(
                f"the screw {quoted(screw.name)} moves {quoted(screw.entry)}, which the target lacks",
                f"The target has resonators 1 to {target.order} and the topology {topology_of(target)}.",
            )
        homes.append(index[nodes])
    return np.array(homes)


def terms_of(target: CouplingMatrix, screws: Sequence[Column], positions: Array, why: str = "") -> Terms:
    """The regression's terms for the screws that moved. A log that teaches nothing is refused."""
    homes = homes_of(target, screws)
    if len(positions) < MIN_SWEEPS:
        raise InputError(f"the log has {len(positions)} usable sweeps", f"Give at least {MIN_SWEEPS}.{why}")
    moved = moved_screws(positions)
    if not moved.any():
        raise InputError("no screw moves in the log", "Log sweeps at different positions.")
    units = tuple(screw.unit for screw, used in zip(screws, moved, strict=True) if used)
    return Terms(entries_of(target), homes[moved], positions[:, moved], units)


def _measure(
    log: Log,
    target: CouplingMatrix,
    topology: Topology,
    ports: Sequence[int] | None,
    limit: float,
    progress: Progress,
) -> tuple[Log, list[Array], list[str]]:
    """The sweeps that the matrix fits, the entries of their solutions, and notes on those left out."""
    kept, candidates, notes = [], [], []
    for k, file in enumerate(log.files):
        fit = fit_unit(read(file, ports=ports), target, None, topology, limit)
        if fit.passed:
            kept.append(k)
            candidates.append(determined(solutions_of(fit, target), entries_of(target)))
        else:
            failed = next(check for check in fit.checks if not check.passed)
            notes.append(f"{file.name} is left out, for {failed.name}. {failed.advice}")
        progress(k + 1, len(log.files))
    files = tuple(log.files[k] for k in kept)
    return replace(log, files=files, positions=log.positions[kept]), candidates, notes


def _readings(terms: Terms, candidates: list[Array], solutions: Array) -> list[_Reading]:
    """The readings that the log allows, one for each distinct solution of the target, the best first."""
    nearest_first = np.argsort(np.nansum((solutions - solutions[0]) ** 2, axis=1), kind="stable")
    models, readings = assign(terms, candidates, solutions[nearest_first]), list[_Reading]()
    for model in models:
        if model.surprise > models[0].surprise + _RULED_OUT * len(candidates):
            break
        k = supported(model, solutions)
        if all(_differ(solutions[k], solutions[x.solution]) for x in readings):
            readings.append(_Reading(k, model, leave_one_out(model, candidates, solutions[k])))
    tested = np.isfinite([x.misses for x in readings]).all(axis=0)  # Errors compare only on the same moves.
    if tested.any():
        readings = [x._replace(error=rms((x.misses / terms.scale)[tested])) for x in readings]
    return sorted(readings, key=lambda x: (x.error * (1 if x.solution else _CLEARLY_BETTER), x.solution))


def supported(model: Regression, solutions: Array) -> int:
    """Which of a target's solutions the log supports: the first, unless another is far likelier."""
    surprise = locate(model, solutions).surprise
    best = int(surprise.argmin())
    return best if _differ(solutions[best], solutions[0]) and surprise[best] + DECISIVE < surprise[0] else 0


def _differ(first: Array, second: Array) -> bool:
    return bool((abs(first - second) > ALIKE).any())


def _solution_notes(best: _Reading, others: list[_Reading]) -> list[str]:
    notes = []
    if best.solution:
        notes.append(
            "The log supports another solution than the target's, with the same response. "
            "With these screws, tuning aims at that one."
        )
    if others:
        ratio = others[0].error / best.error if best.error else 1
        notes.append(
            f"The log does not rule out another solution, whose leave-one-out error is {ratio:.2f} times "
            "this one's. To settle it, add sweeps in which a single resonator's screw has moved."
        )
    return notes
