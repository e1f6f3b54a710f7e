"""A unit that comes as a coupling matrix and not as a sweep, as a multiplexer's de-embedded channel does.

A fit to the matrix's response would be exact, and so would hide all doubt. So the matrix is compared as it
stands where it can be, and otherwise its standard errors are carried into the target's topology. What it
leaves undetermined gets no advice, and is taken to be on target wherever a response is needed.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from synth.coupling.bench import in_band
from synth.coupling.equivalents import rotation_between, rotations_to
from synth.coupling.matrix import CouplingMatrix, entry_name, marks_for, standard_errors, undetermined_qs
from synth.coupling.propagation import ROUNDING, rotated
from synth.coupling.rotations import distance
from synth.coupling.similarity import transform
from synth.coupling.structure import spare_couplings
from synth.data.arrays import Array, rms
from synth.data.check import Check
from synth.data.errors import InputError, refusal
from synth.data.findings import Call, Finding
from synth.data.sweep import Sweep
from synth.tuning.entries import NEGLIGIBLE, couplings_of
from synth.tuning.fitting import with_signs_of, with_strays
from synth.tuning.metrics import SHOWN_SPAN
from synth.tuning.target import TuningTarget

_LOWPASS = np.linspace(-SHOWN_SPAN, SHOWN_SPAN, 401)  # Ω at which a matrix stands in for a sweep.


def as_unit(matrix: CouplingMatrix, target: TuningTarget) -> CouplingMatrix:
    """The matrix in the target's band. That of another order is refused."""
    if matrix.order != target.matrix.order:
        cause = "the matrix has {found:#resonator}, and the target has {order}"
        advice = "Give the target of this filter."
        raise refusal("matrix-of-other-order", cause, advice, found=matrix.order, order=target.matrix.order)
    return in_band(matrix, target.matrix.band)


def swept(matrix: CouplingMatrix, target: TuningTarget | None = None) -> Sweep:
    """The matrix's response around its band, and wherever a target has limits."""
    lowpass, limits = _LOWPASS, target and target.limits
    if limits and limits.specification:
        lowpass = np.unique(np.r_[lowpass, limits.transmission.lowpass, limits.metrics.passband].round(9))
    frequency = matrix.band.frequency(lowpass)
    return Sweep(frequency, matrix.response(frequency))


def needs_fit(unit: CouplingMatrix, target: TuningTarget) -> bool:
    """Whether the unit has another form than the target, and a response that is known well enough to fit."""
    alike = (
        (couplings_of(unit) <= target.topology.allowed).all()
        and np.allclose(abs(unit.slope), abs(target.matrix.slope))
        and not spare_couplings(target.topology)
    )
    return not (alike or np.isinf(standard_errors(unit)).any())


def with_errors_of(unit: CouplingMatrix, fitted: CouplingMatrix, target: TuningTarget) -> CouplingMatrix:
    """A matrix that was fitted to the unit's response, with the unit's standard errors."""
    rotation = rotation_between(unit.values, fitted.values, target.topology)
    unit = replace(unit, uncertainty=standard_errors(unit))
    carried = rotated(unit, fitted.values, rotation, target.topology)
    errors = {name: getattr(carried, name) for name in ("unloaded_q_uncertainty", "slope_uncertainty")}
    return _with_errors(replace(fitted, **errors), standard_errors(carried))


def with_marks(fitted: CouplingMatrix, names: list[str], target: TuningTarget) -> CouplingMatrix:
    """A matrix that was fitted to a saved response, whose notes name the undetermined entries.

    A coupling that the target lacks shows that the names are another topology's, so nothing is determined.
    """
    marks, allowed = marks_for(names, fitted.order), target.topology.allowed
    if marks is None:
        return _with_errors(fitted, np.zeros(allowed.shape))
    foreign = np.isinf(marks[~allowed]).any()
    return on_target(_with_errors(fitted, np.where(allowed, np.inf, 0) if foreign else marks), target)


def _with_errors(fitted: CouplingMatrix, errors: Array) -> CouplingMatrix:
    """A fit to a model, with further standard errors. Its own count only where they are above rounding."""
    own = standard_errors(fitted)
    return replace(fitted, uncertainty=np.hypot(errors, np.where(own > ROUNDING, own, 0)))


def on_target(unit: CouplingMatrix, target: TuningTarget) -> CouplingMatrix:
    """The unit with the target's signs, and the target's values where its own are undetermined."""
    unknown = np.isinf(standard_errors(unit))
    known = with_signs_of(replace(unit, values=np.where(unknown, 0, unit.values)), target.matrix)
    return replace(known, values=np.where(unknown, target.matrix.values, known.values))


def in_topology(
    unit: CouplingMatrix, target: TuningTarget, limit: float
) -> tuple[CouplingMatrix, Check, tuple[Finding, ...]]:
    """The unit with only the target's couplings, the check of what that does to its response, and notes."""
    allowed, present = target.topology.allowed, couplings_of(unit)
    unit = _with_usual_qs(unit, target.matrix)
    if (allowed <= present).all() or (present <= allowed).all():
        whole = on_target(_with_unseen_couplings(unit, allowed & ~present), target)
        errors = None if whole.uncertainty is None else np.where(allowed, whole.uncertainty, 0)
        found = replace(whole, values=whole.values * allowed, uncertainty=errors)
        sizes = abs(whole.values) - standard_errors(whole)
        strays = [(i, j) for i, j in np.argwhere(np.triu(~allowed, 1) & (sizes > NEGLIGIBLE)).tolist()]
    else:
        rotations, misfits = rotations_to(unit.values, target.topology, target.matrix.values)
        best = rotations[misfits <= misfits[0] + ROUNDING]
        rotation = min(best, key=lambda each: distance(transform(unit.values, each), target.matrix.values))
        whole, strays = unit, []
        found = rotated(unit, transform(unit.values, rotation) * allowed, rotation, target.topology)
    error = rms(swept(found).s - swept(whole).s)
    check = Check("matrix against data", error, limit, "rms |ΔS|", _misfit_advice(strays, target))
    notes = []
    if strays and check.passed:
        cause = (
            "No advice for {entries}, which the target lacks. The return losses are computed without that."
        )
        notes.append(Finding("strays-left-out", cause, entries=[entry_name(x, unit.order) for x in strays]))
    return on_target(found, target), check, tuple(notes)


def _with_usual_qs(unit: CouplingMatrix, target: CouplingMatrix) -> CouplingMatrix:
    """The unit with each undetermined Q replaced by the median of the others, or else by the target's."""
    unknown = undetermined_qs(unit)
    usual = target.unloaded_q if unknown.all() else np.median(unit.unloaded_q[~unknown])
    return replace(unit, unloaded_q=np.where(unknown, usual, unit.unloaded_q))


def _with_unseen_couplings(unit: CouplingMatrix, absent: Array) -> CouplingMatrix:
    """The unit, with each `absent` coupling undetermined that ends at an undetermined resonator."""
    unknown = np.isinf(standard_errors(unit).diagonal())
    unseen = absent & (unknown | unknown[:, None])
    return (
        replace(unit, uncertainty=np.where(unseen, np.inf, standard_errors(unit))) if unseen.any() else unit
    )


def _misfit_advice(strays: list[tuple[int, int]], target: TuningTarget) -> Finding:
    cause = "The matrix has couplings that the target lacks."
    if strays:
        with suppress(InputError):
            with_strays(target.given, named := target.topology.spell([*target.strays, *strays]))
            return Finding("matrix-has-strays", cause, "Name them: {cure}.", Call(topology=named))
    advice = "Run {function.extract} or {function.deembed} again, with the target's topology."
    return Finding("matrix-of-other-topology", cause, advice)


def error_notes(unit: CouplingMatrix) -> tuple[Finding, ...]:
    """A note if the unit's matrix states no standard errors, so that zeros are not taken for them."""
    if standard_errors(unit).diagonal()[1:-1].all():
        return ()
    return (Finding("no-standard-errors", "The matrix states no standard errors, so none are given here."),)
