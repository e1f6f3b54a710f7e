"""The result of tuning: whether a filter is tuned, what to do if not, and what to know before doing it.

A filter is tuned when its matrix fits the sweep, its return loss is within the tolerance of the goal, both
in the matrix and in the sweep itself, and its rejection is within three times that tolerance of the target's.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from synth.coupling.matrix import CouplingMatrix, label
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.findings import Finding
from synth.data.result import CheckedResult
from synth.data.sweep import Sweep
from synth.extraction import Extraction
from synth.tuning.entries import Deviation, bench_amount, gather, in_hertz
from synth.tuning.screws import Move
from synth.tuning.steps import Step, plan_steps
from synth.tuning.target import Comparison, TuningTarget

# Rejection may fall short by this many times the tolerance on return loss. The skirts are steep, so a small
# shift in frequency is several decibels there.
_REJECTION_TOLERANCE = 3
_PLANNED_SHARE = 0.25  # The share of the tolerance that the steps use up. The rest is for their own error.
_GOLDEN_SLACK_DB = 3.0  # A golden unit's own sweep may lack this much of its matrix's return loss.
_NOTICED_DB = 1.0  # A smaller change of a level is not worth a note.
_NAMED = 4  # The names that a note lists, so that it fits the live page.


@dataclass(frozen=True, eq=False)
class Tuning(CheckedResult):
    """A filter against its target, from `tune`.

    Attributes
    ----------
    tuned : bool
        Whether the return loss and the rejection are within the tolerance.
    return_loss, target_return_loss : float
        The least in the pass band, in dB: the measured matrix's, and the one to reach.
    steps : tuple
        What to do, the most useful first. Each step has a `name`, an `action`, a `reason` and the
        `return_loss` that is predicted after it, and prints as an instruction. There are none if the filter
        is tuned, or if a check fails.
    resonators, couplings : tuple
        Each one's error: its `name`, the nodes that it lies `between`, `delta` (measured minus target,
        normalised), `error_hz`, their standard errors `uncertainty` and `uncertainty_hz`, and the same in
        `words`. The errors are NaN where the data do not determine them.
    screws : tuple
        With a calibration, each screw's `name`, its `entry`, the `move` to add to its position, that move's
        `uncertainty` and `unit`, and whether it is `in_range` of the log.
    close_call : bool
        Whether another solution of the topology, with other advice, may be the true one.
    matrix, target : CouplingMatrix
        The measured matrix, and the one that it is compared with.
    sweep : Sweep
        The part of the data that was fitted.
    checks : tuple
        Those of the matrix against the sweep.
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
    _fit: Extraction | None = field(repr=False)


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
        """Whether every channel is."""
        return all(channel.tuned for channel in self.channels.values())


class Surroundings(NamedTuple):
    """How a filter performs where it was measured: alone, or on a multiplexer's junction.

    `return_loss` gives the filter's return loss there, in dB, for any values of its matrix. `goal` is the one
    to reach, and `swept` the one that the sweep itself shows, or NaN if that rests on assumed entries.
    `target_response` gives the S-parameters that the target would have there, at frequencies in hertz.
    """

    return_loss: Callable[[Array], float]
    goal: float
    swept: float
    target_response: Callable[[Array], Array]
    sweep: Sweep
    checks: tuple[Check, ...]
    notes: tuple[Finding, ...]
    fit: Extraction | None = None


def advise(target: TuningTarget, comparison: Comparison, around: Surroundings, tolerance: float) -> Tuning:
    """The advice for one filter. A matrix that fails its checks gives none."""
    matrix, metrics = comparison.matrix, target.metrics
    now, lost = around.return_loss(matrix.values), metrics.lost_rejection(matrix.values, matrix)
    enough, golden = around.goal - tolerance, target.matrix.uncertainty is not None
    selective = lost <= _REJECTION_TOLERANCE * tolerance
    tuned, steps, notes = False, tuple[Step, ...](), []
    if all(check.passed for check in around.checks):
        tuned = now >= enough and selective and around.swept >= enough - golden * _GOLDEN_SLACK_DB
        if not tuned:
            reached = _goal_test(target, comparison, around, tolerance)
            steps = plan_steps(target, comparison, around.return_loss, reached)
        notes = [
            *_entry_notes(target, comparison),
            *_level_notes(now, enough, around.swept, None if selective else lost),
            *target.notes,
            *_target_notes(target, comparison),
            *_step_notes(target.matrix, steps, now, enough),
        ]
    else:
        comparison = target.without_advice(comparison)
    return Tuning(
        tuned=tuned,
        return_loss=now,
        target_return_loss=around.goal,
        steps=steps,
        resonators=tuple(comparison.deviations[: matrix.order]),
        couplings=tuple(comparison.deviations[matrix.order :]),
        screws=comparison.moves,
        close_call=bool(comparison.disputed),
        matrix=matrix,
        target=target.matrix,
        sweep=around.sweep,
        checks=around.checks,
        notes=tuple(dict.fromkeys((*notes, *around.notes))),
        _tuning_target=target,
        _target_response=around.target_response,
        _fit=around.fit,
    )


def _goal_test(
    target: TuningTarget, comparison: Comparison, around: Surroundings, tolerance: float
) -> Callable[[Array, float], bool]:
    """A test of whether a matrix and its return loss leave nothing worth a step.

    No step restores the rejection that stray couplings cost, so that is not counted.
    """
    unavoidable = max(target.metrics.lost_rejection(comparison.goal, comparison.matrix), 0)
    allowed = _PLANNED_SHARE * tolerance

    def reached(values: Array, return_loss: float) -> bool:
        if around.goal - return_loss > allowed:
            return False
        lost = target.metrics.lost_rejection(values, comparison.matrix) - unavoidable
        return lost <= _REJECTION_TOLERANCE * allowed

    return reached


def _entry_notes(target: TuningTarget, comparison: Comparison) -> Iterator[Finding]:
    """Notes on the entries and screws whose advice is doubtful or missing."""
    if names := comparison.disputed:
        cause = "Close call: another solution has the same response, and differs in {listed}."
        advice = (
            "Turn the other screws first, or turn one of these a little and see whether its own error "
            "follows. " + ("Log more sweeps" if target.screws else "Calibrate the screws") + " to settle it."
        )
        yield Finding("close-call", cause, advice, entries=names, listed=_listed(names))
    if names := [x.name for x in comparison.deviations if np.isnan(x.delta)]:
        cause = "No advice for {listed}: undetermined by the data."
        yield Finding("no-advice", cause, entries=names, listed=_listed(names))
    if names := [x.name for x in comparison.moves if not x.in_range]:
        cause, advice = "Outside the calibrated range: {listed}.", "Turn less than advised, and sweep again."
        yield Finding("screws-out-of-range", cause, advice, screws=names, listed=_listed(names))
    if names := target.screws.unknown if target.screws else ():
        cause = "No move for {listed}: the log says nothing about their effect."
        yield Finding("screws-not-calibrated", cause, screws=names, listed=_listed(names))


def _level_notes(now: float, enough: float, swept: float, lost: float | None) -> Iterator[Finding]:
    """Notes on why a good return loss may not mean tuned. `lost` is the rejection that lacks, if too much."""
    if np.isnan(swept):
        yield Finding(
            "return-loss-assumed",
            "The return losses assume that the undetermined resonators and couplings are on target, so only "
            "a sweep of the whole can show that the filter is tuned.",
        )
    if now >= enough and lost is not None:
        cause = "The return loss is met, but the rejection is up to {lost_db:.1f} dB short of the target's."
        yield Finding("rejection-short", cause, lost_db=lost)
    if now >= enough > swept:
        cause = "The sweep itself shows a return loss of {swept_db:.1f} dB, less than its matrix does."
        yield Finding("sweep-below-matrix", cause, swept_db=swept)


def _target_notes(target: TuningTarget, comparison: Comparison) -> Iterator[Finding]:
    """Notes on how the matrix that is aimed at, or its response, differs from the target as given."""
    matrix, metrics, unit = target.matrix, target.metrics, comparison.matrix
    if not np.allclose(abs(matrix.values), abs(target.given.values)):
        cause = "The advice aims at another solution of the target, which is the one that the log supports."
        yield Finding("other-solution", cause)
    lossy = metrics.return_loss(matrix.values, unit)
    if lossy < metrics.target_return_loss - _NOTICED_DB:
        cause = (
            "The target has a return loss of {target_db:.1f} dB, "
            "of which this unit's losses leave {left_db:.1f} dB."
        )
        yield Finding("losses-lower-goal", cause, target_db=metrics.target_return_loss, left_db=lossy)
    if target.strays:
        names = [label(pair, matrix.order) for pair in target.strays]
        sizes = in_hertz(gather(unit.values, target.strays), target.strays, matrix)
        listed = [f"{x} ({bench_amount(size, np.inf, matrix)})" for x, size in zip(names, sizes, strict=True)]
        yield Finding(
            "strays-compensated",
            "No advice for the stray couplings {listed}. "
            "The other errors are from the values that make up for them in the pass band.",
            couplings=names,
            bandwidths=sizes,
            listed=_listed(listed),
        )
        if (cost := metrics.lost_rejection(comparison.goal, unit)) > _NOTICED_DB:
            cause = "The stray couplings cost up to {lost_db:.1f} dB of rejection, which no step restores."
            yield Finding("strays-cost-rejection", cause, lost_db=cost)


def _step_notes(
    target: CouplingMatrix, steps: Sequence[Step], now: float, enough: float
) -> Iterator[Finding]:
    """Notes on what to expect of the steps, from the return loss `now` and one that is `enough`."""
    if not steps:
        return
    levels = np.array([now, *(step.return_loss for step in steps)])
    if levels[-1] < enough:
        cause = "These steps alone are not expected to reach the target."
        yield Finding("steps-fall-short", cause, "Sweep again after them.")
    elif (np.maximum.accumulate(levels) - levels)[:-1].max() > _NOTICED_DB:
        cause = "Some errors balance each other, so the return loss falls before the later steps restore it."
        yield Finding("errors-balance", cause)
    if len(steps) > 1 and target.uncertainty is not None and target.slope.any():
        yield Finding(
            "fitted-dispersion",
            "The target's dispersion was fitted, and can spread a large error over the couplings next to it.",
            "Sweep again after the first step, or extract the golden unit without {arg.dispersion}.",
        )


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _NAMED
    return ", ".join(names) if more < 2 else f"{', '.join(names[:_NAMED])} and {more} more"
