"""Whether a filter is tuned, and what to do if not."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from synth.data.arrays import Array, decibels
from synth.data.check import Check
from synth.data.sweep import Sweep
from synth.estimation.noise import NoiseMeter
from synth.extraction import Extraction
from synth.tuning import cautions
from synth.tuning.advice import Tuning
from synth.tuning.aim import Aim, Comparison
from synth.tuning.steps import plan

TOLERANCE_DB = 1.0
_REJECTION_TOLERANCE = 3  # Rejection may fall short by this many times the tolerance on return loss.
_PLANNED_SHARE = 0.25  # Of the tolerance, that the steps leave; the rest is for their own error.
_SHARED_FAULTS_DB = 3.0  # What a golden unit's own sweep may lack of its matrix's return loss.
_NOISE_PEAK = 3.0  # White noise stays below this multiple of its rms over a sweep.


class Evidence(NamedTuple):
    """What is known of a filter besides its matrix.

    `return_loss` gives that of the filter, where it is used, for any values of its matrix. `goal` is the
    target's there, and `swept` what the sweep itself shows: NaN if it rests on assumed entries. `wanted`
    gives the target's S-parameters there.
    """

    return_loss: Callable[[Array], float]
    goal: float
    swept: float
    wanted: Callable[[Array], Array]
    sweep: Sweep
    checks: tuple[Check, ...]
    notes: tuple[str, ...]
    fit: Extraction | None = None


def advise(aim: Aim, comparison: Comparison, evidence: Evidence, tolerance: float) -> Tuning:
    """The advice for one filter. A matrix that fails its checks gives none."""
    matrix, trusted = comparison.matrix, all(check.passed for check in evidence.checks)
    now, lost = evidence.return_loss(matrix.values), aim.gauge.lost_rejection(matrix.values, matrix)
    enough = evidence.goal - tolerance
    golden = aim.target.uncertainty is not None
    shown = evidence.swept >= enough - golden * _SHARED_FAULTS_DB
    selective = lost <= _REJECTION_TOLERANCE * tolerance
    tuned = trusted and now >= enough and selective and shown
    if not trusted:
        comparison = aim.withheld(comparison)

    steps = (
        ()
        if tuned
        else plan(aim, comparison, evidence.return_loss, _finish(aim, comparison, evidence, tolerance))
    )
    sentences = {
        "The return losses assume that the undetermined entries are on target, so only a sweep of the whole "
        "can show that the filter is tuned.": np.isnan(evidence.swept),
        f"The return loss is met, but the rejection is up to {lost:.1f} dB short of the target's.": (
            now >= enough and not selective
        ),
        f"The sweep itself shows a return loss of {evidence.swept:.1f} dB, less than its matrix does.": (
            now >= enough > evidence.swept
        ),
    }
    notes = [
        *cautions.on_entries(aim, comparison),
        *(text for text, holds in sentences.items() if holds),
        *cautions.on_target(aim, comparison),
        *cautions.on_steps(aim, steps, now, enough),
    ]
    return Tuning(
        tuned,
        now,
        evidence.goal,
        steps,
        tuple(comparison.deviations[: matrix.order]),
        tuple(comparison.deviations[matrix.order :]),
        comparison.moves,
        bool(comparison.disputed),
        matrix,
        aim.target,
        evidence.sweep,
        evidence.checks,
        (*(notes if trusted else ()), *evidence.notes),
        aim,
        evidence.wanted,
        evidence.fit,
    )


def _finish(
    aim: Aim, comparison: Comparison, evidence: Evidence, tolerance: float
) -> Callable[[Array], bool]:
    """A test of whether a matrix's values leave nothing worth a step. No step restores what strays cost."""
    unavoidable = max(aim.gauge.lost_rejection(comparison.goal, comparison.matrix), 0)

    def reached(values: Array) -> bool:
        lost = aim.gauge.lost_rejection(values, comparison.matrix) - unavoidable
        spent = max(evidence.goal - evidence.return_loss(values), lost / _REJECTION_TOLERANCE)
        return spent <= _PLANNED_SHARE * tolerance

    return reached


def swept_return_loss(aim: Aim, frequency: Array, reflections: Array) -> float:
    """The least return loss in the pass band of reflections (port, frequency), allowing for their noise."""
    lowpass, band = aim.target.band.lowpass(frequency), aim.gauge.passband
    inside = (lowpass >= band[0]) & (lowpass <= band[-1])
    if inside.sum() <= aim.target.order:
        return 0.0
    noise = np.sqrt(NoiseMeter(lowpass[inside]).power(reflections[:, inside]))
    return float(-decibels((abs(reflections[:, inside]).max(axis=1) - _NOISE_PEAK * noise).max().clip(0)))
