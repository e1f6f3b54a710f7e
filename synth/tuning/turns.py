"""The turns that a technician enters, and what they teach of each screw.

Each turn is paired with the move that the sweeps show, whether it is entered before that shows or after. The
ratio of the two is the screw's gain. A screw is not linear, so the gain for the next move is a weighted mean,
in which the turns that were made nearest to that move count most.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from synth.data.arrays import Array
from synth.data.sweep import Sweep
from synth.tuning.entries import CERTAIN
from synth.tuning.steps import OUT_OF_BAND

_LEAST_MOVE = 2e-3  # In M. Two fits of one filter differ by less.
_SHARE = 0.3  # An entry that changes by less than this share of another's change is only pulled along.
_KEPT = 50  # The settings that are remembered, with their sweeps, in case a turn is entered late.
_LATE = 4  # A turn may be entered after so many other moves.
_HAND = 0.05, 0.01  # A turn is judged by eye to this share, and to this part of a turn.
_CURVATURE = 0.15  # The share by which a gain may change as its entry moves by 1.
_FURTHER = 8  # No advised turn is more than so many times the largest that it is learned from.
_LEAST_GAIN = 0.6  # For a coarse move, no gain is believed that is a smaller share of that of like screws.
_UNTRIED = 0.5  # An untried screw may have twice the gain of its like, and must not overshoot the band.
_UNEQUAL = 0.25  # The share by which the gains of like screws differ.


class Setting(NamedTuple):
    """How every entry stood in the sweep of some `number`, with standard errors that may be infinite.

    It is `coarse` if a resonator lay outside the band.
    """

    number: int
    values: Array
    errors: Array
    coarse: bool
    sweep: Sweep


class Entered(NamedTuple):
    """The index of a screw's entry, and the `turns` that it was given: inwards if positive."""

    screw: int
    turns: float


class Amount(NamedTuple):
    """Advised `turns`, or NaN; whether they rest on the screw's `own` turns; and their `share` of the way."""

    turns: float
    own: bool
    share: float


class Turned(NamedTuple):
    """A turn that was entered, and the settings on either side of it."""

    screw: int
    turns: float
    before: Setting
    after: Setting

    @property
    def change(self) -> float:
        """What it did to its entry; NaN if the sweeps do not show that."""
        change = float(self.after.values[self.screw] - self.before.values[self.screw])
        return change if abs(change) > self.error else np.nan

    @property
    def error(self) -> float:
        """The least change that the two sweeps could show."""
        return float(_resolution(self.before, self.after)[self.screw])


@dataclass(frozen=True, eq=False)
class TurnRecord:
    """One unit's moves and turns. Screws with the same item of `kinds` are expected to act alike.

    `moves` holds the number of each sweep that showed a move, and the screw that moved most. `waiting` are
    the turns that no sweep has shown yet, and `earlier` those that were made on other units.
    """

    kinds: tuple[object, ...]
    settings: tuple[Setting, ...] = ()
    moves: tuple[tuple[int, int], ...] = ()
    turned: tuple[Turned, ...] = ()
    waiting: tuple[Entered, ...] = ()
    earlier: tuple[Turned, ...] = ()

    def moved(self, setting: Setting, expected: int | None = None) -> int | None:
        """The screw that has moved most since the last setting, if any has moved.

        A rough fit corrects other entries too, so the `expected` screw counts unless it hardly moved.
        """
        changes = _changes(self.settings[-1], setting) if self.settings else np.zeros(1)
        if self.settings and expected is not None and changes[expected] > _SHARE * changes.max():
            return expected
        return int(changes.argmax()) if changes.any() else None

    def after(
        self, setting: Setting, made: tuple[Entered, ...] = (), expected: int | None = None
    ) -> "TurnRecord":
        """With a new sweep, before which some of the waiting turns were surely `made`."""
        screw = self.moved(setting, expected)
        if self.settings and screw is None and not made:
            return self
        moves = self.moves if screw is None else (*self.moves, (setting.number, screw))
        record = replace(self, settings=(*self.settings, setting)[-_KEPT:], moves=moves).paired(made)
        unseen = [x for x in made if x in record.waiting]
        turned = [Turned(*x, record.settings[-2:][0], setting) for x in unseen]
        waiting = tuple(x for x in record.waiting if x not in unseen)
        return replace(record, turned=(*record.turned, *turned), waiting=waiting)

    def entered(self, screw: int, turns: float) -> "TurnRecord":
        """With one more turn waiting. Two of one screw count as one."""
        turns += sum(x.turns for x in self.waiting if x.screw == screw)
        others = tuple(x for x in self.waiting if x.screw != screw)
        return replace(self, waiting=(*others, Entered(screw, turns)) if round(turns, 9) else others)

    def paired(self, made: tuple[Entered, ...], late: int = _LATE) -> "TurnRecord":
        """With those of some waiting turns that show in the last few moves."""
        record = self
        for turn in made:
            if turn in record.waiting and (ends := record._run(turn.screw, late)):
                waiting = tuple(x for x in record.waiting if x != turn)
                record = replace(record, turned=(*record.turned, Turned(*turn, *ends)), waiting=waiting)
        return record

    def undone(self) -> "TurnRecord":
        """Without the turn that was entered last."""
        if self.waiting:
            return replace(self, waiting=self.waiting[:-1])
        return replace(self, turned=self.turned[:-1])

    def for_next_unit(self) -> "TurnRecord":
        """An empty record, which keeps the gains."""
        return TurnRecord(self.kinds, earlier=(*self.earlier, *self.turned))

    @property
    def unentered(self) -> list[tuple[int, int]]:
        """The `moves` for which no turn was entered."""
        spans = [(x.before.number, x.after.number) for x in self.turned]
        return [move for move in self.moves if not any(low < move[0] <= high for low, high in spans)]

    def knows(self, screw: int) -> bool:
        """Whether a turn of this screw has been entered."""
        return any(x.screw == screw for x in (*self.earlier, *self.turned))

    def has_lost(self, screw: int) -> bool:
        """Whether the fit has lost a screw: its last turn did not show, or two while hidden."""
        missed = [x for x in self.turned[-2:] if x.screw == screw and x.before.coarse and np.isnan(x.change)]
        return (
            bool(missed) and missed[-1] is self.turned[-1] and (len(missed) > 1 or missed[0].error < np.inf)
        )

    def turns_for(self, screw: int, change: float) -> Amount:
        """The turns that add so much to an entry.

        Until a turn of its own has shown clearly, a screw is taken to act as the others of its kind do.
        Where the gain is in doubt, the turn falls short on purpose.
        """
        like = [x for x in (*self.earlier, *self.turned) if self.kinds[x.screw] == self.kinds[screw]]
        like = [x for x in like if abs(x.change) > CERTAIN * x.error]
        if like and abs(change) > OUT_OF_BAND:
            # A coarse fit may miss a part of a move, and so low a gain would drive the screw far too deep.
            least = _LEAST_GAIN * np.median([abs(x.change / x.turns) for x in like])
            like = [x for x in like if abs(x.change / x.turns) >= least]
        own = [x for x in like if x.screw == screw]
        like = own or like
        if not (like and self.settings):
            return Amount(np.nan, False, 1.0)
        middle = self.settings[-1].values[screw] + change / 2
        gains, weights = np.array([(x.change / x.turns, _weight(x, middle)) for x in like]).T
        # A turn that was entered the wrong way round is outvoted, or else overruled by a later one.
        agreeing = np.sign(gains) == (np.sign(np.sign(gains[-3:]).sum()) or np.sign(gains[-1]))
        gain, variance = np.average(gains[agreeing], weights=weights[agreeing]), 1 / weights[agreeing].sum()
        caution = np.sqrt(1 + CERTAIN**2 * (variance + (not own) * _UNEQUAL**2))
        most = _FURTHER * max(abs(x.turns) for x in like)
        share = float(min(1 / caution, most * abs(gain) / (abs(change) or 1)))
        if not own and abs(change) > OUT_OF_BAND:
            share = min(share, _UNTRIED)
        return Amount(float(share * change / gain), bool(own), share)

    def _run(self, screw: int, late: int) -> tuple[Setting, Setting] | None:
        """The ends of the latest run of moves of a screw that no turn of it accounts for."""
        since = max((x.after.number for x in self.turned if x.screw == screw), default=0)
        pairs = list(pairwise(x for x in self.settings if x.number >= since))[::-1]
        others = {x.after.number for x in self.turned}
        changes = [_changes(*pair) for pair in pairs]
        moved = [
            x[screw] > _SHARE * x.max()
            and (k == 0 or x.argmax() == screw or pairs[k][1].number not in others)
            for k, x in enumerate(changes)
        ]
        if not any(moved[:late]):
            return None
        first = last = moved.index(True)
        # A part of the turn may be dwarfed by what a rough fit has corrected elsewhere, or may be hidden.
        least = _SHARE * changes[last][screw]
        for k in range(last + 1, len(pairs)):
            hidden = np.isinf(_resolution(*pairs[k])[screw])
            if pairs[k][1].number in others or not (moved[k] or hidden or changes[k][screw] > least):
                break
            first = k
        return pairs[first][0], pairs[last][1]


def _weight(turn: Turned, middle: float) -> float:
    """The inverse variance of a turn's gain, as that of a move around some value of the entry."""
    distance = middle - turn.before.values[turn.screw] - turn.change / 2
    shares = turn.error / turn.change, _HAND[0], _HAND[1] / turn.turns, _CURVATURE * distance
    return 1 / float(np.square(shares).sum())


def _resolution(before: Setting, after: Setting) -> Array:
    return np.maximum(np.hypot(before.errors, after.errors), _LEAST_MOVE)


def _changes(before: Setting, after: Setting) -> Array:
    """The size of each entry's change, or zero if it is within the doubt of the two sweeps."""
    sizes = abs(after.values - before.values)
    return np.where(sizes > _resolution(before, after), sizes, 0)
