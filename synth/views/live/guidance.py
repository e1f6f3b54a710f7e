"""What the live page tells a technician: which step comes first, in which words, and in how many turns."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from synth.coupling.matrix import CouplingMatrix, entry_name, label
from synth.data.arrays import Array
from synth.data.sweep import Sweep
from synth.estimation.posterior import LARGEST_ERROR
from synth.tuning.entries import Deviation, Entry, bench_amount, gather, in_hertz, rounded
from synth.tuning.steps import OUT_OF_BAND, Step
from synth.tuning.target import TuningTarget
from synth.tuning.tuner import Advice
from synth.tuning.turns import Setting, Turned, TurnRecord
from synth.tuning.verdict import Tuning
from synth.views import tuning

# A screw keeps the lead until less than this share of its step is left, or of the step that would be first.
_FINISHED = 0.25
_WHOLE = 0.9  # A turn that goes a smaller share of the way is said to be a part.


class Screw(NamedTuple):
    """The screw of one `entry` of a `target`, which is a multiplexer's channel at some `port`, or else 0."""

    port: int
    entry: Entry
    target: CouplingMatrix

    @property
    def is_resonator(self) -> bool:
        """Whether it tunes a resonator, and not a coupling."""
        return self.entry[0] == self.entry[1]

    @property
    def label(self) -> str:
        """Its short name, such as "R3", "2-5" or "P2 R3"."""
        return (
            f"P{self.port} " * bool(self.port)
            + "R" * self.is_resonator
            + label(self.entry, self.target.order)
        )

    @property
    def sign(self) -> float:
        """That of the change of its entry which raises the frequency, or strengthens the coupling."""
        return -1.0 if self.is_resonator else float(np.sign(self.target.values[self.entry]))

    @property
    def kind(self) -> object:
        """What it shares with the screws that may be expected to act as it does."""
        first, second = self.entry
        at_port = first == 0 or second > self.target.order
        return self.port, self.entry if second - first > 1 else (second - first, at_port, self.sign)

    def hertz(self, before: float, after: float) -> float:
        """The rise of the frequency, or of the coupling's strength, between two values of the entry."""
        ends = in_hertz(np.array([before, after]), (self.entry,) * 2, self.target)
        return float(ends[1] - ends[0]) * (1 if self.is_resonator else self.sign)

    def moved_by(self, hertz: float) -> str:
        """A move in words, such as "R3 -12 MHz"."""
        return f"{self.label} {'-' if hertz < 0 else '+'}{bench_amount(abs(hertz), math.inf, self.target)}"


class Lead(NamedTuple):
    """The step to make now, its screw, its `place` among its filter's steps, and the most that it asked."""

    step: Step
    screw: int
    place: int
    asked: float


class NextMove(NamedTuple):
    """What to do now, as an `instruction` for people and as a step's `action` for programs; and why.

    `hint` says how to get the instruction in turns, and `turns` is the best guess at them, or NaN.
    """

    instruction: str
    action: str
    reason: str
    hint: str = ""
    turns: float = math.nan


class Stage(NamedTuple):
    """One resonator in the sequence of coarse tuning. Its `state` is "done", "next", "off" or "hidden"."""

    label: str
    state: str
    words: str


def screws_of(targets: Sequence[TuningTarget]) -> tuple[Screw, ...]:
    """A screw for each resonator and coupling of each filter."""
    ports = range(2, len(targets) + 2) if len(targets) > 1 else [0]
    pairs = zip(ports, targets, strict=True)
    return tuple(Screw(port, entry, target.matrix) for port, target in pairs for entry in target.entries)


def by_port(advice: Advice) -> dict[int, Tuning]:
    """Each filter, by the `port` of its screws."""
    return {0: advice} if isinstance(advice, Tuning) else advice.channels


def is_coarse(advice: Advice) -> bool:
    """Whether a resonator is hidden, or lies outside the band. A multiplexer's channels must be near it."""
    return isinstance(advice, Tuning) and not advice.tuned and bool(_outside(advice).any())


def setting_of(advice: Advice, number: int, sweep: Sweep) -> Setting:
    """How every entry stands. While a resonator is hidden, the couplings are too rough to show a move."""
    values, errors, coarse = [], [], is_coarse(advice)
    for one in by_port(advice).values():
        values.append(gather(one.matrix.values, one._tuning_target.entries))
        errors += [x.uncertainty if is_seen(x) else math.inf for x in one.resonators]
        rough = coarse and not all(map(is_seen, one.resonators))
        errors += [math.inf if rough else x.uncertainty for x in one.couplings]
    return Setting(number, np.concatenate(values), np.array(errors), coarse, as_connected(sweep, advice))


def as_connected(sweep: Sweep, advice: Advice | None) -> Sweep:
    """A sweep with its ports in the target's order."""
    if sweep.ports == 2 and advice and any(note.code == "ports-swapped" for note in advice.notes):
        return Sweep(sweep.frequency, sweep.s[:, ::-1, ::-1], sweep.z0[::-1], sweep.source, sweep.notes)
    return sweep


def lead_of(advice: Advice, screws: Sequence[Screw], last: Lead | None, moved: int | None) -> Lead | None:
    """The step to make now. In a multiplexer, the channel that lacks most comes first.

    The `last` one keeps the lead until it is nearly made, unless another screw has `moved`. Otherwise the
    page would name another screw whenever the technician paused.
    """
    parts = {port: one for port, one in by_port(advice).items() if one.steps}
    if not parts:
        return None
    if last and moved in (None, last.screw) and (one := parts.get(screws[last.screw].port)):
        least = _FINISHED * max(last.asked, abs(one.steps[0].change))
        for place, step in enumerate(one.steps):
            if step.name == last.step.name and abs(step.change) > least:
                return Lead(step, last.screw, place, max(last.asked, abs(step.change)))
    port, one = min(parts.items(), key=lambda pair: pair[1].return_loss - pair[1].target_return_loss)
    step = one.steps[0]
    return Lead(step, [screw[:2] for screw in screws].index((port, step.entry)), 0, abs(step.change))


def next_move(advice: Advice, lead: Lead | None, screws: Sequence[Screw], record: TurnRecord) -> NextMove:
    """What to do now, and why."""
    if advice.tuned:
        return NextMove("Tuned", "Tuned", "no screw needs turning")
    if not lead and any(note.code == "sweep-too-narrow" for note in advice.notes):
        return NextMove("Widen the sweep", "Widen the sweep", "it holds no resonance")
    if not lead:
        return NextMove("Not tuned", "Not tuned", "no step would improve it; see the notes")
    step, screw = lead.step, screws[lead.screw]
    prefix, name = f"Port {screw.port}: " * bool(screw.port), entry_name(screw.entry, screw.target.order)
    instruction, action = (x[0].upper() + x[1:] for x in (f"{prefix}{step}", prefix + step.action))
    turns, own, share = record.turns_for(lead.screw, step.change)
    if step.name != name and keeps_its_unit(by_port(advice)[screw.port], name):
        turns = math.nan
    # A return loss is predicted only for the steps in their order.
    then = step.shows or f"the return loss should be {step.return_loss:z.1f} dB" * (not lead.place)
    when = "Afterwards" if math.isnan(turns) or share > _WHOLE else "Once it is right"
    move = NextMove(instruction, action, tuning.reason(step) + f". {when}, {then}" * bool(then), "", turns)
    if record.has_lost(lead.screw):
        hint = "Its last turn did not show, so this is uncertain. Make a small trial turn, or start afresh."
        return move._replace(hint=hint, turns=math.nan)
    if math.isnan(turns):
        hint = "Make a small trial turn and enter it, to get the advice in turns."
        return move._replace(hint=hint * (step.name == name))
    amount = f"{'in' if turns > 0 else 'out'} by {in_turns(turns)} turns"
    if not record.knows(lead.screw):
        return move._replace(hint=f"Judging by the other screws, turn it {amount}, and enter the turn.")
    if not own:
        move = move._replace(
            hint="Its own turns have not shown clearly, so this uses the other screws' gain."
        )
    elif share <= _WHOLE:
        move = move._replace(hint="This goes only part of the way, until the screw's gain is better known.")
    return move._replace(instruction=f"{prefix}Turn {name} {amount}")


def keeps_its_unit(advice: Tuning, name: str) -> bool:
    """Whether a calibration gives an entry's moves in turns already, or shares them among several screws."""
    units = [x.unit.lower() for x in advice.screws if x.entry == name and not math.isnan(x.move)]
    return len(units) > 1 or any(unit.startswith("turn") for unit in units)


def in_turns(turns: float) -> str:
    """The size of a turn, as finely as a hand can make it."""
    return rounded(max(abs(round(turns, 3)), 0.001), math.inf)


def turn_words(screw: Screw, turns: float, seen: Turned | None) -> str:
    """A turn that was entered, and what it did once that is `seen`."""
    words = f"{screw.label} {'in' if turns > 0 else 'out'} by {abs(turns):.4g}"
    if seen is None:
        return f"{words}: waiting for a sweep"
    if math.isnan(seen.change):
        return f"{words}: the sweep does not show it"
    hertz = screw.hertz(seen.before.values[seen.screw], seen.after.values[seen.screw])
    return f"{words}:{screw.moved_by(hertz).removeprefix(screw.label)}"


def sequence(advice: Tuning, lead: Lead | None) -> list[Stage]:
    """The resonators in the order in which they are brought into the band: from the ports inwards."""
    ports = [port for port in (0, 1) if port < advice.sweep.ports and advice.sweep.s[:, port, port].any()]
    depths, outside, stages = advice._tuning_target.unknowns.depths[ports], _outside(advice), []
    for k in np.lexsort([depths.argmin(axis=0), depths.min(axis=0)]).tolist():
        own = advice.resonators[k]
        state, words = "off", own.words.removeprefix(f"{own.name} ").removeprefix("is ")
        if not outside[k]:
            state, words = "done", "in the band"
        elif not is_seen(own):
            state, words = "hidden", "hidden so far"
        stages.append(Stage(f"R{k + 1}", "next" if lead and lead.screw == k else state, words))
    return stages


def is_seen(deviation: Deviation) -> bool:
    """Whether the sweep shows where a resonator lies."""
    return deviation.uncertainty <= LARGEST_ERROR


def _outside(advice: Tuning) -> Array:
    """Which resonators are not known to lie in the band, of those that have a value to be tuned to."""
    inside = np.array([is_seen(x) and abs(x.delta) <= OUT_OF_BAND for x in advice.resonators])
    return ~inside & ~advice._tuning_target.undetermined[: len(inside)]
