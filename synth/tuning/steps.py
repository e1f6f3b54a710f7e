"""The tuning steps: which corrections to make, and in which order.

The order is greedy. Each step is the correction that brings |S11| over the pass band closest to the goal's,
once the steps before it are done.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from synth.coupling.matrix import CouplingMatrix, pencil
from synth.data.arrays import Array
from synth.tuning.entries import (
    NEGLIGIBLE,
    Deviation,
    Entry,
    deviations,
    gather,
    remedy,
    rounded,
    scatter,
)
from synth.tuning.metrics import node_voltages
from synth.tuning.screws import Turn
from synth.tuning.target import Comparison, TuningTarget

_ORDERING_STRIDE = 4  # This leaves four points to a ripple, which are enough to rank the steps.
# A technician may take "raise" and "lower" to mean the screw, so instructions use the words of the bench.
_SPOKEN = {"raise": "tune up", "lower": "tune down"}


@dataclass(frozen=True)
class Step:
    """What to do to the screw or entry `name`, and the return loss in dB once all up to it is done.

    `action` starts with "move" for a screw, "raise" or "lower" for a resonator's frequency, and "strengthen",
    "weaken" or "reverse" for a coupling. `str(step)` says the same for a technician.
    """

    name: str
    action: str
    reason: str
    return_loss: float

    def __str__(self) -> str:
        verb, _, subject = self.action.partition(" ")
        return f"{_SPOKEN.get(verb, verb)} {subject}"


class _Correction(NamedTuple):
    """A step that has no place yet, the index of the entry that it mainly moves, and its change to each."""

    step: Step
    own_entry: int
    changes: Array


def plan_steps(
    target: TuningTarget,
    comparison: Comparison,
    return_loss: Callable[[Array], float],
    reached: Callable[[Array, float], bool],
) -> tuple[Step, ...]:
    """The calibrated screws, then the entries that have none, and last what a close call leaves in doubt.

    Errors within their uncertainty are corrected too. The data often fix a combination of entries far
    better than each alone, and to correct only a part of it would spoil the response. But the steps end
    once the matrix and its return loss have `reached` the goal, so that nobody turns a screw for nothing.
    """
    matrix, steps = comparison.matrix, list[Step]()
    values, lowpass = matrix.values, target.metrics.passband[::_ORDERING_STRIDE]
    for group in _correction_groups(target, comparison):
        changes = [(target.entries[x.own_entry], x.changes[x.own_entry]) for x in group]
        for k in greedy_order(values, comparison.goal, changes, matrix, lowpass):
            if reached(values, steps[-1].return_loss if steps else return_loss(values)):
                return tuple(steps)
            values = values + scatter(group[k].changes, target.entries, matrix.order)
            steps.append(replace(group[k].step, return_loss=return_loss(values)))
    return tuple(steps)


def _correction_groups(target: TuningTarget, comparison: Comparison) -> list[list[_Correction]]:
    found = comparison.deviations
    turns = [turn for turn in comparison.turns if abs(turn.changes[turn.own_entry]) > NEGLIGIBLE]
    left = np.array([x.delta for x in found]) + sum(turn.changes for turn in turns)
    left[[turn.own_entry for turn in comparison.turns]] = 0
    kinds = [_by_screw(turn, found[turn.own_entry]) for turn in turns], _by_entry(target, left, found)
    return [
        [x for x in kind if (found[x.own_entry].name in comparison.disputed) == doubtful]
        for doubtful in (False, True)
        for kind in kinds
    ]


def _by_screw(turn: Turn, own: Deviation) -> _Correction:
    """A screw's move. Its own entry's error is the reason if that accounts for most of the move."""
    move, change = turn.move, turn.changes[turn.own_entry]
    amount = f"{rounded(move.move, move.uncertainty / 10, sign=True)} {move.unit}".strip()
    for_its_own = -own.delta / change > 0.5 and abs(own.delta) > NEGLIGIBLE
    reason = own.words if for_its_own else "it balances the other screws"
    step = Step(move.name, f"move {move.name} by {amount}", reason, np.nan)
    return _Correction(step, turn.own_entry, turn.changes)


def _by_entry(target: TuningTarget, left: Array, found: list[Deviation]) -> list[_Correction]:
    """Corrections for the errors that are `left` once the screws have been turned."""
    goals, changes, corrections = gather(target.matrix.values, target.entries), np.diag(-left), []
    errors = np.array([x.uncertainty for x in found])
    for k, x in enumerate(deviations(target.matrix, target.entries, left, errors)):
        if abs(x.delta) > NEGLIGIBLE:
            step = Step(x.name, f"{remedy(target.entries[k], goals[k], x.delta)} {x.name}", x.words, np.nan)
            corrections.append(_Correction(step, k, changes[k]))
    return corrections


def greedy_order(
    values: Array, goal: Array, changes: list[tuple[Entry, float]], like: CouplingMatrix, lowpass: Array
) -> list[int]:
    """Indices of changes to a matrix's entries: each time the one that brings |S11| closest to the goal's.

    Both matrices get the unloaded Qs and the dispersion of `like`. To solve the network again for every
    candidate would take longer than the extraction. But a change δ of the entry (i, j) has rank two, so with
    G = A⁻¹, its columns g, and c = G[i,j] + 1/δ, where δ is halved if i = j, Woodbury's identity gives

        G′ = G − (G[j,j] gᵢgᵢᵀ + G[i,i] gⱼgⱼᵀ − c (gᵢgⱼᵀ + gⱼgᵢᵀ))/(G[i,i] G[j,j] − c²).
    """
    if len(changes) < 2:
        return list(range(len(changes)))
    rows, columns = np.transpose([entry for entry, _ in changes])
    sizes = np.array([size for _, size in changes]) / (1 + (rows == columns))
    wanted = abs(node_voltages(goal, like, lowpass).scattering(0, 0))
    constant, linear = pencil(replace(like, values=values))
    g = np.linalg.inv(constant + lowpass[:, None, None] * linear).T.copy()
    order, left = [], list(range(len(changes)))
    while left:
        i, j = rows[left], columns[left]
        c = g[i, j] + 1 / sizes[left, None]
        by_i, by_j, by_both = np.array([g[j, j], g[i, i], c]) / (g[i, i] * g[j, j] - c**2)
        after = g[0, 0] - (by_i * g[0, i] - 2 * by_both * g[0, j]) * g[0, i] - by_j * g[0, j] ** 2
        k = int(((abs(1 + 2j * after) - wanted) ** 2).sum(axis=1).argmin())
        first, second = g[i[k]].copy(), g[j[k]].copy()
        g -= first[:, None] * (by_i[k] * first - by_both[k] * second)
        g -= second[:, None] * (by_j[k] * second - by_both[k] * first)
        order.append(left.pop(k))
    return order
