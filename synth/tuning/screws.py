"""A screw calibration: what a log says of each screw, and the moves that bring a unit to its target.

`Screws` is the result of `calibration`, and holds a `Regression` of the matrix on the screws' positions.
`ScrewAdvisor` inverts that regression twice, for the target and for a measured unit. Each move is the
difference between the two positions, so cross-talk between the screws is allowed for.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from synth.coupling.equivalents import ALIKE
from synth.coupling.matrix import CouplingMatrix, entry_name, label
from synth.data.arrays import Array, frozen
from synth.data.check import Check
from synth.data.errors import refusal
from synth.data.findings import Finding
from synth.data.result import CheckedResult
from synth.tuning.entries import determined_values, entries_of, scatter, topology_of
from synth.tuning.regression import DECISIVE, Regression, infer_positions, locate

_SIGNIFICANT = 2.0  # Standard errors by which an effect must stand out, which is 95 % confidence.
_USEFUL = 0.7  # The largest error of the moves, as a share of the travel to undo: it halves the mean square.
_RANGE_MARGIN = 0.05  # The share of a screw's logged range by which it may lie outside, with no warning.
_STILL = 1e-9  # Positions that differ by a smaller share differ only by rounding.


@dataclass(frozen=True)
class Column:
    """A log's heading: a screw's name, the entry that it mainly moves, and its unit if that is given."""

    name: str
    entry: str
    unit: str = ""


class Record(NamedTuple):
    """The log as it was understood, which is what screws.json keeps.

    `observed` holds each sweep's matrix, as (sweep, entry). `positions` and `move_errors` are (sweep, screw).
    The second holds the errors of the moves that were advised for a sweep while it was left out, or NaN.
    """

    target: CouplingMatrix
    columns: tuple[Column, ...]
    files: tuple[str, ...]
    positions: Array
    observed: Array
    move_errors: Array


@dataclass(frozen=True)
class Screw:
    """One screw, which mainly moves `entry`, and stood between `low` and `high` in the log.

    `gain` is the change of its entry for one unit of travel near the target, and `uncertainty` the gain's
    standard error. Both are NaN if the log says nothing about the screw. `leave_one_out` is the rms error of
    its advised moves, in its own unit, or NaN where the log cannot test them.
    """

    name: str
    entry: str
    unit: str
    low: float
    high: float
    gain: float
    uncertainty: float
    leave_one_out: float


@dataclass(frozen=True, eq=False)
class Screws(CheckedResult):
    """How each screw moves the coupling matrix, from `calibrate` or `read_screws`. Pass it to `tune`.

    Attributes
    ----------
    screws : tuple
        The screws, in the log's order. Each has its `name`, the `entry` that it mainly moves, its `unit`, its
        range from `low` to `high`, its `gain` (dM for one unit of travel) with that gain's `uncertainty`, and
        the `leave_one_out` error of its moves.
    effects : ndarray
        The change of M for one unit of each screw's travel, near the target, as (screw, N+2, N+2).
    unknown : tuple of str
        The screws whose effect the log does not show.
    leave_one_out : dict
        For each kind of screw, the rms error of the advised moves, in the log's unit.
    target : CouplingMatrix
        The target, as the solution that the log supports.
    checks : tuple
        That some screw is known, and that the moves are clearly better than none.
    notes : tuple of str
        What to know about the log before trusting the calibration.

    Examples
    --------
    >>> import pathlib, synth, tempfile
    >>> from synth.coupling.example import example_design
    >>> from synth.views.screws import example_log_files
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for name, text in example_log_files(0).items():
    ...         _ = pathlib.Path(folder, name.removeprefix("log/")).write_text(text)
    ...     screws = synth.calibrate(pathlib.Path(folder, "screws.csv"), example_design())
    >>> screws.passed, screws.unknown, screws.effects.shape
    (True, (), (14, 8, 8))
    """

    _record: Record = field(repr=False)
    _model: Regression = field(repr=False)
    notes: tuple[Finding, ...] = ()

    @property
    def target(self) -> CouplingMatrix:
        """The target that it was calibrated for, as the solution that the log supports."""
        return self._record.target

    @cached_property
    def screws(self) -> tuple[Screw, ...]:
        """The screws, in the log's order."""
        record, positions = self._record, self._record.positions
        gains = np.full((2, len(record.columns)), np.nan)
        gains[:, moved_screws(positions)] = np.where(
            identified_screws(self._model), _own_gains(self._model, self._tuned_positions), np.nan
        )
        numbers = positions.min(axis=0), positions.max(axis=0), *gains, known_rms(record.move_errors, 0)
        return tuple(
            Screw(column.name, column.entry, column.unit, *row)
            for column, row in zip(record.columns, np.transpose(numbers).tolist(), strict=True)
        )

    @property
    def unknown(self) -> tuple[str, ...]:
        """The screws whose effect the log does not show: never moved, or lost in its noise."""
        return tuple(screw.name for screw in self.screws if np.isnan(screw.gain))

    @cached_property
    def effects(self) -> Array:
        """The change of M for one unit of each screw's travel, near the target, as (screw, N+2, N+2)."""
        model, terms = self._model, self._model.terms
        of_moved = (terms.derivatives(model.weights, self._tuned_positions) / terms.scale).T
        effects = np.full((len(self.screws), len(terms.entries)), np.nan)
        effects[np.isfinite([screw.gain for screw in self.screws])] = of_moved[identified_screws(model)]
        return frozen(scatter(effects, terms.entries, self.target.order))

    @property
    def leave_one_out(self) -> dict[str, float]:
        """The rms error of the moves advised for sweeps that were left out, for each kind of screw."""
        return {kind: float(known_rms(self._record.move_errors[:, ks])) for kind, ks in self._kinds.items()}

    @property
    def checks(self) -> tuple[Check, ...]:
        """That some screw is known, and that the advice for sweeps left out is better than none."""
        advice = Finding(
            "log-against-sweeps",
            "The screw positions in the log do not explain the differences between its sweeps.",
            "Check each row's file and positions, and the resonator or coupling in each heading.",
        )
        known = Check("unknown screws", len(self.unknown), len(self.screws) - 1, "count", advice)
        errors = self._record.move_errors[:, moved_screws(self._record.positions)] / self._model.terms.scale
        if np.isnan(errors).all():
            return (known,)
        error = float(known_rms(errors) / np.sqrt(2))  # The travel between two sweeps is √2 in these units.
        return known, Check("moves against log", error, _USEFUL, "leave-one-out rms / travel", advice)

    @cached_property
    def _kinds(self) -> dict[str, list[int]]:
        """The screws that were tested, grouped so that their errors have one unit and are of one size."""
        kinds: dict[str, list[int]] = {}
        for k, screw in enumerate(self.screws):
            if not np.isnan(self._record.move_errors[:, k]).all():
                kind = "coupling screws" if "-" in screw.entry else "resonator screws"
                kinds.setdefault(f"{kind} ({screw.unit})" if screw.unit else kind, []).append(k)
        return kinds

    @cached_property
    def _tuned_positions(self) -> Array:
        """The scaled positions that give the target."""
        return ScrewAdvisor(self, self.target).tuned_positions[0]


@dataclass(frozen=True)
class Move:
    """What to add to the position of a screw, in the log's unit; NaN where there is no advice.

    `entry` names the resonator or coupling that it mainly moves. `in_range` is false if the screw seems to
    stand, or to belong, outside the range that the log covers.
    """

    name: str
    entry: str
    move: float
    uncertainty: float
    unit: str
    in_range: bool


class Turn(NamedTuple):
    """An advised move, the index of its screw's own entry, and the change that it makes to every entry."""

    move: Move
    own_entry: int
    changes: Array


class ScrewAdvice(NamedTuple):
    """The index of the `best` solution of a sweep, and those of its `rivals`, which are nearly as probable.

    `moves` has every screw of the log, and `turns` only those for which there is advice.
    """

    best: int
    rivals: tuple[int, ...]
    moves: tuple[Move, ...] = ()
    turns: tuple[Turn, ...] = ()


@dataclass(frozen=True, eq=False)
class ScrewAdvisor:
    """A calibration applied to a `target`, which must be the solution that the log supports."""

    screws: Screws
    target: CouplingMatrix

    @cached_property
    def tuned_positions(self) -> tuple[Array, Array]:
        """The scaled positions that give the target, and their standard errors."""
        found = locate(self.screws._model, determined_values([self.target], self.screws._model.terms.entries))
        return found.positions[0], found.errors[0]

    def advise(self, differences: Array, log_odds: Array) -> ScrewAdvice:
        """The moves for the most probable of a sweep's solutions, given as differences (solution, entry).

        `log_odds` is what speaks for each apart from the screws.
        """
        model, tuned = self.screws._model, self.tuned_positions[0]
        found = infer_positions(model, tuned, differences)
        evidence = found.log_evidence + log_odds
        best = int(evidence.argmax())
        close = np.flatnonzero(evidence > evidence[best] - DECISIVE)
        u, errors, terms = found.positions[best], found.errors[best], model.terms
        inside = self._in_range(u, errors) & self._in_range(*self.tuned_positions)
        advised = identified_screws(model) & np.isfinite(differences[best, terms.own_entries])
        changes = model.predict(np.where(np.eye(len(u), dtype=bool), tuned, u)) - model.predict(u)
        moves, turns = list(self.no_moves()), []
        for k, column in enumerate(np.flatnonzero(moved_screws(self.screws._record.positions))):
            if advised[k]:
                move, error = float((tuned - u)[k] * terms.scale[k]), float(errors[k] * terms.scale[k])
                moves[column] = replace(moves[column], move=move, uncertainty=error, in_range=bool(inside[k]))
                turns.append(Turn(moves[column], int(terms.own_entries[k]), changes[k]))
        return ScrewAdvice(best, tuple(int(k) for k in close if k != best), tuple(moves), tuple(turns))

    def no_moves(self) -> tuple[Move, ...]:
        """Every screw, with no advice."""
        columns, entries = self.screws._record.columns, entries_of(self.target)
        return tuple(
            Move(x.name, entry_name(entries[own], self.target.order), math.nan, math.inf, x.unit, True)
            for x, own in zip(columns, own_entries(self.target, columns), strict=True)
        )

    def _in_range(self, u: Array, errors: Array) -> Array:
        low, high = self.screws._model.terms.ends
        slack = _SIGNIFICANT * errors + _RANGE_MARGIN * (high - low)
        return (u >= low - slack) & (u <= high + slack)


def supported_solution(model: Regression, solutions: Array) -> int:
    """Which of a target's solutions, as (solution, entry), the log supports.

    It is the first, unless a different one is far more probable.
    """
    evidence = locate(model, solutions).log_evidence
    best = int(evidence.argmax())
    return best if differ(solutions[best], solutions[0]) and evidence[best] > evidence[0] + DECISIVE else 0


def differ(first: Array, second: Array) -> bool:
    """Whether two solutions differ in an entry that both determine."""
    return bool((abs(first - second) > ALIKE).any())


def own_entries(target: CouplingMatrix, columns: Sequence[Column]) -> Array:
    """For each screw, the index of the entry that it mainly moves."""
    labels = [label(entry, target.order) for entry in entries_of(target)]
    index = {frozenset(text.split("-")): k for k, text in enumerate(labels)}
    found = []
    for column in columns:
        nodes = frozenset(node.lstrip("0") for node in column.entry.split("-"))
        if nodes not in index:
            raise refusal(
                "screw-not-in-target",
                "the screw {screw!q} moves {entry!q}, which the target lacks",
                "The target has resonators 1 to {order} and the topology {topology}.",
                screw=column.name,
                entry=column.entry,
                order=target.order,
                topology=topology_of(target),
            )
        found.append(index[nodes])
    return np.array(found)


def moved_screws(positions: Array) -> Array:
    """Which screws stood in more than one place. Only those are in the regression."""
    return np.ptp(positions, axis=0) > _STILL * abs(positions).max(axis=0)


def identified_screws(model: Regression) -> Array:
    """Which screws moved their entry by more than the log's noise, in a direction that is beyond doubt."""
    terms = model.terms
    gains, errors = _own_gains(model, np.zeros(len(terms.own_entries)))
    effect, noise = abs(gains) * np.ptp(terms.positions, axis=0), np.sqrt(model.noise[terms.own_entries])
    seen = np.isfinite(model.observed[:, terms.own_entries]).sum(axis=0) > 1
    return seen & (effect > _SIGNIFICANT * noise) & (abs(gains) > _SIGNIFICANT * errors)


def _own_gains(model: Regression, u: Array) -> tuple[Array, Array]:
    """Each screw's gain at scaled positions, and its standard error, in the log's units."""
    terms = model.terms
    by_term = terms.derivatives(np.eye(model.weights.shape[1]), u).T
    variance = np.einsum("st,stv,sv->s", by_term, model.covariance[terms.own_entries], by_term)
    gains = terms.derivatives(model.weights, u)[terms.own_entries, np.arange(len(u))]
    return gains / terms.scale, np.sqrt(variance.clip(0)) / terms.scale


def known_rms(values: Array, axis: int | None = None) -> Array:
    """The root mean square of what is not NaN; NaN if all is."""
    count = np.isfinite(values).sum(axis=axis)
    return np.sqrt(np.nansum(values**2, axis=axis) / np.where(count, count, np.nan))
