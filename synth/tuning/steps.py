"""From a comparison to a list of things to do."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from synth.data.arrays import Array
from synth.tuning.advice import Deviation, Step
from synth.tuning.aim import Aim, Comparison
from synth.tuning.deviations import NEGLIGIBLE, deviations, remedy, rounded
from synth.tuning.entries import picked, placed
from synth.tuning.moves import Turn
from synth.tuning.ordering import best_first

_ORDERING_STRIDE = 4  # Four points to a ripple are enough to rank the steps.


class _Correction(NamedTuple):
    """A step, with the index of the entry that it mainly moves, and what it adds to every entry."""

    name: str
    action: str
    reason: str
    home: int
    changes: Array


def plan(
    aim: Aim, comparison: Comparison, return_loss: Callable[[Array], float], reached: Callable[[Array], bool]
) -> tuple[Step, ...]:
    """The calibrated screws, then the entries that have none, and last what a close call leaves in doubt.

    Errors within their uncertainty are corrected too. The data often fix a combination of entries far
    better than each alone, and to correct only a part of it would spoil the response. But the steps end
    once the goal is `reached`, so that nobody turns a screw for nothing.
    """
    matrix, steps = comparison.matrix, list[Step]()
    values, lowpass = matrix.values, aim.gauge.passband[::_ORDERING_STRIDE]
    for group in _groups(aim, comparison):
        changes = [(aim.entries[x.home], x.changes[x.home]) for x in group]
        for k in best_first(values, comparison.goal, changes, matrix, lowpass):
            if reached(values):
                return tuple(steps)
            values = values + placed(group[k].changes, aim.entries, matrix.order)
            steps.append(Step(group[k].name, group[k].action, group[k].reason, return_loss(values)))
    return tuple(steps)


def _groups(aim: Aim, comparison: Comparison) -> list[list[_Correction]]:
    found = comparison.deviations
    turns = [turn for turn in comparison.turns if abs(turn.changes[turn.home]) > NEGLIGIBLE]
    left = np.array([x.delta for x in found]) + sum(turn.changes for turn in turns)
    left[[turn.home for turn in comparison.turns]] = 0
    kinds = [_by_screw(turn, found[turn.home]) for turn in turns], _by_entry(aim, left, found)
    return [
        [x for x in kind if (found[x.home].name in comparison.disputed) == doubtful]
        for doubtful in (False, True)
        for kind in kinds
    ]


def _by_screw(turn: Turn, own: Deviation) -> _Correction:
    move, change = turn.move, turn.changes[turn.home]
    amount = f"{rounded(move.move, move.uncertainty / 10, sign=True)} {move.unit}".strip()
    for_its_own = -own.delta / change > 0.5 and abs(own.delta) > NEGLIGIBLE
    reason = own.words if for_its_own else "it balances the other screws"
    return _Correction(move.name, f"move {move.name} by {amount}", reason, turn.home, turn.changes)


def _by_entry(aim: Aim, left: Array, found: list[Deviation]) -> list[_Correction]:
    """Corrections for the errors that are left once the screws have been turned."""
    goals, changes = picked(aim.target.values, aim.entries), np.diag(-left)
    remaining = deviations(aim.target, aim.entries, left, np.array([x.uncertainty for x in found]))
    return [
        _Correction(x.name, f"{remedy(aim.entries[k], goals[k], x.delta)} {x.name}", x.words, k, changes[k])
        for k, x in enumerate(remaining)
        if abs(x.delta) > NEGLIGIBLE
    ]
