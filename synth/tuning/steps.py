"""The tuning steps: which corrections to make, and in which order.

Resonators outside the band come first, from the ports inwards, since each hides those behind it. The other
errors follow by how much they do to the response, and those in doubt come last. Each step takes one entry
most of the way to its goal, so it is safe by itself, and first steps alone converge.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from synth.coupling.bands import has_notch
from synth.coupling.matrix import CouplingMatrix
from synth.data.arrays import Array, decibels
from synth.data.wording import counted, format_quantity
from synth.tuning.entries import (
    CERTAIN,
    NEGLIGIBLE,
    Deviation,
    Entry,
    bench_amount,
    deviations,
    gather,
    in_hertz,
    remedy,
    rounded,
    scatter,
)
from synth.tuning.metrics import node_voltages
from synth.tuning.screws import Turn
from synth.tuning.target import Comparison, Sight, TuningTarget
from synth.tuning.unit import first_of

OUT_OF_BAND = 1.0  # An offset of half a bandwidth.

_MOST_WEAKENING = 0.7  # A step takes no more of a coupling away, so that a heavy hand cannot null it.
_TRIFLING = 0.1  # A step below this share of one that is in dispute goes after it.
_PROBE = 4.0  # The move of a resonator that cannot be seen at all. It shows in the pull on its neighbour.
_SHOWN = np.linspace(-1.5, 1.5, 301)  # The Ω over which a step's effect on the group delay is described.
_PASSING = 0.3  # A filter that transmits so much at its centre is better described by its magnitudes.
# A technician may take "raise" and "lower" to mean the screw, so instructions use the words of the bench.
_SPOKEN = {"raise": "tune up", "lower": "tune down"}


@dataclass(frozen=True)
class Step:
    """What to do to the screw or entry `name`, and the return loss in dB once all up to it is done.

    `action` starts with "move" for a screw, "raise" or "lower" for a resonator's frequency, and "strengthen",
    "weaken" or "reverse" for a coupling. `str(step)` is the instruction for a technician, with the
    `amount` as a frequency: "tune up resonator 3 by 27 MHz". `change` is what the step adds to the `entry`
    (i, j), and `shows` what the sweep should show once a resonator has been brought into the band.
    """

    name: str
    action: str
    reason: str
    return_loss: float
    entry: Entry
    change: float
    shows: str = ""
    amount: str = ""

    def __str__(self) -> str:
        verb, _, subject = self.action.partition(" ")
        return f"{_SPOKEN.get(verb, verb)} {subject}" + f" by {self.amount}" * bool(self.amount)


class _Correction(NamedTuple):
    """A step that has no place yet, the index of the entry that it mainly moves, and its change to each."""

    step: Step
    own_entry: int
    changes: Array


def plan_steps(
    target: TuningTarget,
    comparison: Comparison,
    return_loss: Callable[[Array], float],
    reached: Callable[[Array], bool],
) -> tuple[Step, ...]:
    """The steps, which end once the matrix has `reached` the goal, so that no screw is turned for nothing.

    Once every resonator is seen, errors within their uncertainty are corrected too. The data often fix a
    combination of entries far better than each alone, and to correct only a part would spoil the response.
    """
    unit, steps = comparison.solution.unit, list[Step]()
    values = unit.values
    for step, own, changes in _in_order(target, comparison, _corrections(target, comparison)):
        if reached(values):
            break
        values = values + scatter(changes, target.entries, unit.order)
        if own < unit.order and abs(step.change) > OUT_OF_BAND:
            step = replace(
                step, shows=_shows(target, replace(unit, values=values), comparison.solution.sight, own)
            )
        steps.append(replace(step, return_loss=return_loss(values)))
    return tuple(steps)


def changes_of(target: TuningTarget, comparison: Comparison, steps: tuple[Step, ...]) -> Array:
    """What each step does to every entry, as (step, entry)."""
    turns = {turn.move.name: turn.changes for turn in comparison.turns}
    own = np.eye(len(target.entries))
    rows = [turns.get(x.name, own[target.entries.index(x.entry)] * x.change) for x in steps]
    return np.reshape(rows, (len(steps), len(own)))


def _corrections(target: TuningTarget, comparison: Comparison) -> list[_Correction]:
    """The calibrated screws' moves, and a correction for each entry that has no such screw."""
    found = comparison.deviations
    turns = [turn for turn in comparison.turns if abs(turn.changes[turn.own_entry]) > NEGLIGIBLE]
    left = np.array([x.delta for x in found]) + sum(turn.changes for turn in turns)
    left[[turn.own_entry for turn in comparison.turns]] = 0
    by_screw = [_by_screw(turn, found[turn.own_entry], target.entries[turn.own_entry]) for turn in turns]
    return [*by_screw, *_by_entry(target, comparison, left)]


def _in_order(
    target: TuningTarget, comparison: Comparison, corrections: list[_Correction]
) -> list[_Correction]:
    solution, order, found = comparison.solution, target.matrix.order, comparison.deviations
    depths = target.unknowns.depths[list(solution.sight.ports)]
    hidden, depth = np.pad(solution.sight.hidden, (0, len(found) - order)), depths.min(axis=0)
    # From each port, only the first hidden resonator can be followed as it comes in.
    first = first_of(solution.sight.hidden, depths)

    disputed = max((abs(x.step.change) for x in corrections if x.step.name in comparison.disputed), default=0)

    def rank(correction: _Correction) -> tuple[int, float, float]:
        k, size = correction.own_entry, abs(correction.step.change)
        # A hidden resonator's step is less than its error, and a trial move has no error to go by.
        sure = not (abs(found[k].delta) if hidden[k] else size) <= CERTAIN * found[k].uncertainty
        if found[k].name in comparison.disputed and not sure:
            return 3, 0, -size
        if size < _TRIFLING * disputed:  # So small a move would neither tune it nor settle the close call.
            return 4, 0, -size
        if sure and k < order and (size > OUT_OF_BAND or hidden[k]):
            return 0, depth[k], -size
        return 1 if sure else 2, 0, -size * solution.aim.weights[k]

    kept = [
        x for x in corrections if not hidden[x.own_entry] or first[x.own_entry] or abs(x.step.change) > _PROBE
    ]
    if solution.sight.hidden.any():
        kept = [x for x in kept if rank(x)[0] <= 1]
        if not (solution.sight.too_narrow or any(rank(x)[0] == 0 for x in kept)):
            lost = np.flatnonzero(first & (solution.sight.doubts > (OUT_OF_BAND if kept else 0)))
            kept += [_probe(target, comparison, int(k)) for k in lost[:1]]
    return sorted(kept, key=rank)


def _by_screw(turn: Turn, own: Deviation, entry: Entry) -> _Correction:
    """A screw's move. Its own entry's error is the reason if that accounts for most of the move."""
    move, change = turn.move, float(turn.changes[turn.own_entry])
    amount = f"{rounded(move.move, move.uncertainty / 10, sign=True)} {move.unit}".strip()
    for_its_own = -own.delta / change > 0.5 and abs(own.delta) > NEGLIGIBLE
    reason = own.words if for_its_own else "it offsets the cross-talk of the other screws"
    step = Step(move.name, f"move {move.name} by {amount}", reason, np.nan, entry, change)
    return _Correction(step, turn.own_entry, turn.changes)


def _by_entry(target: TuningTarget, comparison: Comparison, left: Array) -> list[_Correction]:
    """Corrections for the errors that are `left` once the screws have been turned.

    A hidden resonator is brought only a part of the way, so that it does not pass unseen. A coupling is
    reversed only if its sign is surely wrong.
    """
    goals, corrections = gather(comparison.solution.goal, target.entries), []
    errors = np.array([x.uncertainty for x in comparison.deviations])
    for k, x in enumerate(deviations(target.matrix, target.entries, left, errors)):
        entry, change, reason = target.entries[k], -x.delta, x.words
        verb = remedy(entry, goals[k], x.delta)
        if not abs(change) > NEGLIGIBLE or (
            verb == "reverse" and abs(goals[k] + x.delta) < CERTAIN * errors[k]
        ):
            continue
        if verb == "weaken":
            change = np.sign(change) * min(abs(change), _MOST_WEAKENING * abs(goals[k] + x.delta))
        start = target.matrix.values[entry] + x.delta
        amount = "" if verb == "reverse" else _amount(target, entry, start, change, x.uncertainty_hz)
        if k < target.matrix.order and comparison.solution.sight.hidden[k]:
            change = np.sign(change) * max(abs(change) - CERTAIN * errors[k], min(abs(change), _PROBE))
            reason = x.words.replace(" is ", " is hidden, and seems ", 1)
            amount = f"about {_amount(target, entry, start, change)}"
        step = Step(x.name, f"{verb} {x.name}", reason, np.nan, entry, float(change), amount=amount)
        corrections.append(_Correction(step, k, np.eye(len(left))[k] * change))
    return corrections


def _probe(target: TuningTarget, comparison: Comparison, k: int) -> _Correction:
    """A trial move of a resonator that may lie on either side. Screws that are backed out leave it high."""
    name, solution = comparison.deviations[k].name, comparison.solution
    low = (solution.unit.values - solution.goal)[k + 1, k + 1] > solution.sight.doubts[k] / 2
    size = _PROBE if solution.sight.doubts[k] > OUT_OF_BAND else float(solution.sight.doubts[k])
    change = -size if low else size
    reason = f"{name} cannot be seen, and is probably {'low' if low else 'high'}, so this is a trial move"
    entry, action = (k + 1, k + 1), f"{'raise' if low else 'lower'} {name}"
    amount = f"about {_amount(target, entry, solution.unit.values[entry], change)}"
    step = Step(name, action, reason, np.nan, entry, change, amount=amount)
    return _Correction(step, k, np.eye(len(target.entries))[k] * change)


def _amount(target: TuningTarget, entry: Entry, start: float, change: float, error_hz: float = np.inf) -> str:
    """The change of an entry from some value, as a frequency or a coupling bandwidth."""
    ends = in_hertz(np.array([start, start + change]), (entry, entry), target.matrix)
    return bench_amount(float(np.ptp(ends)), error_hz, target.matrix)


def _shows(target: TuningTarget, unit: CouplingMatrix, sight: Sight, k: int) -> str:
    """What the analyser shows of a unit in which resonator k has been moved towards the band."""
    if sight.hidden[k]:
        return "little changes, unless its resonance appears near the band"
    if has_notch(target.matrix):
        return "its notch moves into the stopband"
    port = min(sight.ports, key=lambda each: target.unknowns.depths[each, k])
    solved, centre = node_voltages(unit.values, unit, _SHOWN), len(_SHOWN) // 2
    f0, through = format_quantity(unit.f0, "Hz", 6), solved.scattering(1, 0)[centre]
    name = f"S{11 * (port + 1)}"
    if abs(through) > _PASSING:
        reflected = decibels(solved.scattering(port, port)[centre])
        return f"at {f0}, S21 is about {decibels(through):z.1f} dB and {name} {reflected:z.0f} dB"
    angle = np.unwrap(np.angle(solved.scattering(port, port)))
    delay = abs(np.gradient(angle, 2 * np.pi * unit.band.frequency(_SHOWN)))
    peaks = int(((delay[1:-1] > delay[:-2]) & (delay[1:-1] >= delay[2:])).sum())
    seen = format_quantity(delay[centre] + 2 * sight.delays[port], "s", 2)
    return f"the group delay of {name} has {counted(peaks, 'peak')} near the band, and is {seen} at {f0}"
