"""The result of tuning: whether a filter is tuned, and what to do if not.

With a specification, a filter is tuned when its sweep meets that, and when its fitted model does too: between
the sweep's points, at a port that was not measured, and without the cables' loss. With none, its return loss
must be within the tolerance of the goal, both in the matrix and in the sweep itself, and its rejection within
three times that tolerance of the target's.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.findings import Finding
from synth.data.mask import Margin
from synth.data.result import CheckedResult
from synth.data.sweep import Sweep
from synth.tuning import notes
from synth.tuning.entries import Deviation
from synth.tuning.limits import REJECTION_TOLERANCE, margin_notes, margins_of
from synth.tuning.metrics import node_voltages
from synth.tuning.screws import Move
from synth.tuning.steps import Step, plan_steps
from synth.tuning.target import Comparison, TuningTarget
from synth.tuning.tracking import Memory

_PLANNED_SHARE = 0.25  # The share of the margin that the steps leave unused. The rest is for their own error.
_WORTHWHILE = 0.05  # Steps must gain this share of the tolerance.
_GOLDEN_SLACK_DB = 3.0  # Against a golden unit, the raw sweep may miss the limit by this much.
_MODEL_SLACK_DB = 0.25  # The model of a sweep that meets its specification may miss it by this.


@dataclass(frozen=True, eq=False)
class Tuning(CheckedResult):
    """A filter against its target, from `tune`.

    Attributes
    ----------
    tuned : bool
        Whether the sweep meets the specification; with none, whether the return loss and the rejection are
        within the tolerance.
    return_loss, target_return_loss : float
        The least return loss in the passband, in dB: as measured, and as required by the specification or
        else by the target.
    margins : tuple
        For each limit of a specification: its `kind` ("return loss", "pass" or "stop"), `low_hz`, `high_hz`
        and `limit_db`, and the sweep's least `margin_db` and where that is, `at_hz`. The last two are NaN if
        the band was not measured.
    steps : tuple
        What to do, the most useful first. Each step prints as an instruction. It has a `name`, an `action`,
        an `amount` in words, a `reason` and the `return_loss` predicted after it. Its `entry` is (i, j), with
        the source as 0 and the load as N + 1, and `change` is what to add to that entry of the matrix. For a
        resonator outside the band, `shows` says what the sweep should show afterwards. There are no steps if
        the filter is tuned, or if a check fails.
    resonators, couplings : tuple
        Each one's error: its `name`, the nodes that it lies `between`, `delta` (measured minus target,
        normalised), `error_hz`, their standard errors `uncertainty` and `uncertainty_hz`, and the same in
        `words`. The errors are NaN where the data do not determine them.
    screws : tuple
        With a calibration, each screw's `name`, its `entry`, the `move` to add to its position, that move's
        `uncertainty` and `unit`, and whether it is `in_range` of the screw log.
    close_call : bool
        Whether another solution of the topology, with other advice, may be the true one.
    matrix, target : CouplingMatrix
        The measured matrix in the target's topology, and the one that it is compared with.
    sweep : Sweep
        The part of the data that was fitted or has limits, with its ports in the target's order.
    checks : tuple
        That the fitted filter agrees with the sweep.
    notes : tuple of str
        What to know before following the advice.

    Examples
    --------
    >>> import synth
    >>> from synth.coupling.example import example_design
    >>> advice = synth.tune(synth.example(), example_design())
    >>> advice.passed, advice.tuned, advice.resonators[0].name
    (True, False, 'resonator 1')
    """

    tuned: bool
    return_loss: float
    target_return_loss: float
    margins: tuple[Margin, ...]
    steps: tuple[Step, ...]
    resonators: tuple[Deviation, ...]
    couplings: tuple[Deviation, ...]
    screws: tuple[Move, ...]
    close_call: bool
    matrix: CouplingMatrix = field(repr=False)
    target: CouplingMatrix = field(repr=False)
    sweep: Sweep = field(repr=False)
    checks: tuple[Check, ...]
    notes: tuple[Finding, ...]
    _tuning_target: TuningTarget = field(repr=False)
    _target_response: Callable[[Array], Array] = field(repr=False)
    _memory: Memory | None = field(repr=False)


@dataclass(frozen=True, eq=False)
class MultiplexerTuning(CheckedResult):
    """A multiplexer against the targets of its channels, from `tune`.

    Attributes
    ----------
    channels : dict of int to Tuning
        Each channel's advice, by the number of its outer port. Return losses are the common port's.
    tuned : bool
        Whether every channel is tuned.
    sweep : Sweep
        The measurement.
    checks : tuple
        Those of the de-embedding.
    notes : tuple of str
        What holds for the whole multiplexer. Each channel has its own notes too.

    Examples
    --------
    >>> import synth
    >>> from synth.multiplexer.example import example_diplexer, example_targets
    >>> advice = synth.tune(example_diplexer(), example_targets())
    >>> advice.tuned, list(advice.channels)
    (False, [2, 3])
    """

    channels: dict[int, Tuning]
    sweep: Sweep = field(repr=False)
    checks: tuple[Check, ...]
    notes: tuple[Finding, ...]

    @property
    def tuned(self) -> bool:
        """Whether every channel is tuned."""
        return all(channel.tuned for channel in self.channels.values())


class Surroundings(NamedTuple):
    """How a filter performs where it was measured: alone, or on a multiplexer's junction.

    `return_loss` gives the filter's return loss there, in dB, for any values of its matrix, and `goal` is the
    target's. `swept` is the one that the sweep shows without its noise and its cables' loss, or NaN if that
    rests on assumed entries. `target_response` gives the S-parameters that the target would have there, at
    frequencies in hertz. `ports` are those whose reflections count, and `modelled` gives the least margin
    that the unit's own model has, for any values. `blind` says that the rejection was not measured.
    """

    return_loss: Callable[[Array], float]
    goal: float
    swept: float
    target_response: Callable[[Array], Array]
    sweep: Sweep
    checks: tuple[Check, ...]
    notes: tuple[Finding, ...]
    ports: tuple[int, ...] = (0, 1)
    modelled: Callable[[Array], float] | None = None
    blind: bool = False


def alone(
    target: TuningTarget,
    comparison: Comparison,
    swept: float,
    sweep: Sweep,
    checks: tuple[Check, ...],
    found: tuple[Finding, ...],
) -> Surroundings:
    """Those of a filter by itself. Its goal is the target's return loss, or what its Qs leave of that."""
    return_loss = partial(target.metrics.return_loss, like=comparison.solution.unit)
    goal = target.goal(comparison.solution.unit)
    return Surroundings(return_loss, goal, swept, target.matrix.response, sweep, checks, found)


def advise(target: TuningTarget, comparison: Comparison, around: Surroundings) -> Tuning:
    """The advice for one filter. A matrix that fails its checks gives none."""
    limits, unit = target.limits, comparison.solution.unit
    margins = margins_of(limits.requirements(around.goal), around.sweep, around.ports, limits.notch)
    now = around.return_loss(unit.values)
    shown = now if np.isnan(around.swept) else limits.swept_return_loss(around.sweep, around.ports, now)
    tuned, steps, found = False, tuple[Step, ...](), list[Finding]()
    if all(check.passed for check in around.checks):
        margin = around.modelled or _least_margin(target, comparison, around)
        least, best = margin(unit.values), margin(comparison.solution.goal)
        tuned, found = _verdict(target, comparison, around, margins, least)
        enough = max(
            best - _PLANNED_SHARE * (best if best > 0 else limits.tolerance),
            least + _WORTHWHILE * limits.tolerance,
        )
        if not tuned and comparison.solution.sight.hidden.any():
            steps = plan_steps(target, comparison, around.return_loss, lambda values: False)
        elif not tuned and enough <= best:
            steps = plan_steps(target, comparison, around.return_loss, lambda x: margin(x) >= enough)
        found = [
            *notes.on_entries(target, comparison),
            *found,
            *margin_notes(margins, around.sweep),
            *target.notes,
            *notes.on_target(target, comparison, tuned, around.goal),
            *notes.on_steps(target, comparison, steps, now, limits.return_loss(around.goal)),
        ]
    else:
        comparison = target.without_advice(comparison)
    return Tuning(
        tuned=tuned,
        return_loss=shown,
        target_return_loss=limits.specification.return_loss or around.goal,
        margins=margins,
        steps=steps,
        resonators=tuple(comparison.deviations[: unit.order]),
        couplings=tuple(comparison.deviations[unit.order :]),
        screws=comparison.moves,
        close_call=bool(comparison.disputed),
        matrix=comparison.solution.matrix,
        target=target.matrix,
        sweep=around.sweep,
        checks=around.checks,
        notes=tuple(dict.fromkeys((*found, *around.notes))),
        _tuning_target=target,
        _target_response=around.target_response,
        _memory=None,
    )


def _verdict(
    target: TuningTarget,
    comparison: Comparison,
    around: Surroundings,
    margins: tuple[Margin, ...],
    least: float,
) -> tuple[bool, list[Finding]]:
    """Whether the filter is tuned, where its model has the `least` margin; and why not, if it looks so."""
    limits, unit, found = target.limits, comparison.solution.unit, []
    now, enough = around.return_loss(unit.values), limits.return_loss(around.goal)
    if np.isnan(around.swept):
        cause = (
            "The return losses assume that the undetermined resonators and couplings are on target, so only "
            "a sweep of the whole device can show that the filter is tuned."
        )
        return False, [Finding("return-loss-assumed", cause)]
    if limits.specification:
        met = all(x.margin_db >= 0 for x in margins)
        if met and least < -_MODEL_SLACK_DB:
            cause = (
                "The sweep's points meet the specification, but the filter misses it by {short_db:.1f} dB: "
                "between the points, at a port that was not measured, or without the cables' loss."
            )
            found.append(Finding("met-only-as-swept", cause, short_db=-least))
        return met and not found, found
    if comparison.solution.sight.hidden.any():
        return False, []
    lost = limits.metrics.lost_rejection(unit.values, unit)
    selective = lost <= REJECTION_TOLERANCE * limits.tolerance
    if now >= enough and around.blind:
        cause = "The return loss is met, but the rejection was not measured."
        found.append(Finding("rejection-not-measured", cause, "Measure S21 too."))
    elif now >= enough and not selective:
        cause = "The return loss is met, but the rejection is up to {lost_db:.1f} dB short of the target's."
        found.append(Finding("rejection-short", cause, lost_db=lost))
    if now >= enough > around.swept:
        cause = "The sweep itself shows a return loss of {swept_db:.1f} dB, less than the fitted matrix has."
        found.append(Finding("sweep-below-matrix", cause, swept_db=around.swept))
    matched = now >= enough and around.swept >= enough - target.is_golden * _GOLDEN_SLACK_DB
    return matched and selective and not around.blind, found


def _least_margin(
    target: TuningTarget, comparison: Comparison, around: Surroundings
) -> Callable[[Array], float]:
    """The least margin in dB that a filter would have in its surroundings, for any values of its matrix."""
    bounds, enough = target.limits.transmission, target.limits.return_loss(around.goal)

    def margin(values: Array) -> float:
        through = node_voltages(values, comparison.solution.unit, bounds.lowpass).scattering(1, 0)
        return float(bounds.margins(through).min(initial=around.return_loss(values) - enough))

    return margin
