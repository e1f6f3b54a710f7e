"""`tune`: from a sweep and a target to which screw to turn, which way and how far."""

from collections.abc import Sequence
from typing import overload

import numpy as np

from synth.coupling.extraction import Extraction, extract
from synth.coupling.extraction.pipeline import LIMIT
from synth.coupling.matrix import CouplingMatrix
from synth.data.errors import InputError
from synth.data.sweep import Network, Sweep, as_sweep
from synth.tuning.advice import MultiplexerTuning, Tuning
from synth.tuning.aim import Aim
from synth.tuning.branches import solutions_of, with_signs_of
from synth.tuning.entries import topology_of
from synth.tuning.screws import Screws
from synth.tuning.targets import Target, as_matrix, check_alike
from synth.tuning.verdict import TOLERANCE_DB, Evidence, advise, swept_return_loss

Advice = Tuning | MultiplexerTuning
Calibrations = Screws | Sequence[Screws | None] | None
_MAX_TOLERANCE_DB = 20


@overload
def tune(
    sweep: Sweep | Network,
    target: Target,
    *,
    screws: Screws | None = ...,
    start: Tuning | Target | None = ...,
    tolerance: float = ...,
    limit: float = ...,
) -> Tuning: ...
@overload
def tune(
    sweep: Sweep | Network,
    target: Sequence[Target],
    *,
    screws: Calibrations = ...,
    start: Advice | Target | None = ...,
    tolerance: float = ...,
    limit: float = ...,
) -> Advice: ...
def tune(
    sweep: Sweep | Network,
    target: Target | Sequence[Target],
    *,
    screws: Calibrations = None,
    start: Advice | Target | None = None,
    tolerance: float = TOLERANCE_DB,
    limit: float = LIMIT,
) -> Advice:
    """Each resonator's and coupling's error, M − M_target, and the steps that correct them.

    The target is a design or a golden unit, and gives the order, the band and the topology. For a multiplexer,
    whose port 1 is the common one, give a list of targets, and of `screws`, in the order of the ports.

    `screws`, from `calibrate`, turns errors into moves. `start` is the result for the sweep before, or its
    matrix: it makes the fit quick, and keeps to its solution. The filter is tuned when its return loss is
    within `tolerance` dB of the target's, and its rejection within three times that. There is no advice
    if the matrix misses the sweep by more than `limit` rms.

    >>> import synth
    >>> from synth.coupling.example import example_design
    >>> advice = tune(synth.example(), example_design())
    >>> advice.tuned, round(advice.steps[-1].return_loss)
    (False, 22)
    """
    return Tuner(target, screws, tolerance, limit, start).tune(as_sweep(sweep), start)


class Tuner:
    """The targets and settings, checked and prepared before any sweep comes."""

    def __init__(
        self,
        target: Target | Sequence[Target],
        screws: Calibrations,
        tolerance: float,
        limit: float,
        earlier: object = None,
    ) -> None:
        targets = [as_matrix(x) for x in (target if isinstance(target, Sequence) else [target])]
        given = screws if isinstance(screws, Sequence) else [screws] * (len(targets) if screws is None else 1)
        if not targets or len(given) != len(targets):
            cause = f"there are {len(targets)} targets and {len(given)} calibrations"
            raise InputError(cause, "Give one of each for every channel, in the order of the ports.")
        if not 0 < tolerance <= _MAX_TOLERANCE_DB:
            raise InputError(
                f"the tolerance is {tolerance:g} dB", f"Give more than 0, up to {_MAX_TOLERANCE_DB}."
            )
        if not 0 < limit < np.inf:
            raise InputError(f"the limit is {limit:g}", f"Give a positive rms error, such as {LIMIT}.")
        ready = [earlier._aim] if isinstance(earlier, Tuning) else []
        self.aims = [
            next((aim for aim in ready if aim.given is matrix and aim.screws is own), None)
            or Aim.of(matrix, own)
            for matrix, own in zip(targets, given, strict=True)
        ]
        self.tolerance, self.limit = tolerance, limit

    def tune(self, sweep: Sweep, start: Advice | Target | None) -> Advice:
        """The advice for a sweep."""
        if sweep.ports != len(self.aims) + 1:
            raise sweep.refusal(
                f"the sweep has {sweep.ports} ports, and the targets need {len(self.aims) + 1}",
                "Give a filter's two ports with --ports, or one target for each channel of a multiplexer.",
            )
        if start is not None and isinstance(start, MultiplexerTuning) != (len(self.aims) > 1):
            raise InputError("the start is not of this kind of device", "Give the result for the last sweep.")
        if len(self.aims) > 1 or isinstance(start, MultiplexerTuning):
            from synth.tuning.channels import tune_channels

            return tune_channels(sweep, self.aims, start, self.tolerance, self.limit)
        return self._tune_filter(sweep, start)

    def _tune_filter(self, sweep: Sweep, start: Tuning | Target | None) -> Tuning:
        aim, last = self.aims[0], None
        target: CouplingMatrix = aim.target
        begin: Target = target
        if start is not None:
            last = start.matrix if isinstance(start, Tuning) else as_matrix(start)
            check_alike(last, target, "the start")
            begin = (start._fit if isinstance(start, Tuning) else start) or last
            if not isinstance(start, CouplingMatrix) and not all(check.passed for check in start.checks):
                begin, last = target, None
        fit = extract(
            sweep, start=_with_slopes(begin, target), topology=topology_of(target), limit=self.limit
        )
        comparison = aim.compare(solutions_of(fit, target), last)
        matrix, gauge = comparison.matrix, aim.gauge
        losses = np.exp([[-2 * feed.loss] for feed in fit.feeds])
        evidence = Evidence(
            lambda values: gauge.return_loss(values, matrix),
            min(gauge.own_return_loss, gauge.return_loss(target.values, matrix)),
            swept_return_loss(aim, fit.sweep.frequency, np.einsum("fpp->pf", fit.sweep.s) / losses),
            fit.sweep,
            fit.checks,
            fit.notes,
            fit,
        )
        return advise(aim, comparison, evidence, self.tolerance)


def _with_slopes(start: Target, target: CouplingMatrix) -> Target:
    """A start that has the target's slopes, since the fit holds them and free ones would smear every error."""
    matrix = start.matrix if isinstance(start, Extraction) else start
    if np.allclose(abs(matrix.slope), abs(target.slope)):
        return start
    values = with_signs_of(matrix, target).values
    return CouplingMatrix(values, target.f0, target.bw, unloaded_q=matrix.unloaded_q, slope=target.slope)
