"""`tune`: from a sweep and a target to which screw to turn, which way and how far.

The unit's coupling matrix M is extracted in the target's topology, and M − M_target gives the error of each
resonator and coupling. `Tuner` checks the arguments once, so that a live session can reuse them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from synth.coupling.matrix import CouplingMatrix, Target, as_matrix, undetermined
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.errors import InputError, refusal
from synth.data.findings import Call, Finding, as_findings
from synth.data.limits import check_limit
from synth.data.sweep import Network, Sweep, as_sweep, assumed_entries
from synth.extraction import Extraction
from synth.extraction.pipeline import LIMIT
from synth.tuning.fitting import fit_unit, solutions_of, unrefined_solutions, with_signs_of, with_strays
from synth.tuning.recovered import (
    as_unit,
    error_notes,
    in_topology,
    needs_fit,
    on_target,
    swept,
    with_errors_of,
    with_marks,
)
from synth.tuning.screws import Screws
from synth.tuning.target import Comparison, TuningTarget
from synth.tuning.verdict import MultiplexerTuning, Surroundings, Tuning, advise

if TYPE_CHECKING:
    from synth.multiplexer import Deembedding

Advice = Tuning | MultiplexerTuning
Calibrations = Screws | Sequence[Screws | None] | None
Topologies = str | Topology | Sequence[str | Topology | None] | None

TOLERANCE_DB = 1.0  # The return loss that a tuned filter may lack by default: 12 % more reflection.

_MAX_TOLERANCE_DB = 20  # About a whole return loss, so that any filter would pass.
_PASSES = 0.03  # An |S21| of −30 dB: a detuned filter passes more somewhere in its band, and leakage less.


@overload
def tune(
    sweep: Sweep | Network | Target,
    target: Target,
    *,
    screws: Screws | None = ...,
    topology: str | Topology | None = ...,
    start: Target | None = ...,
    tolerance: float = ...,
    limit: float = ...,
) -> Tuning: ...
@overload
def tune(
    sweep: Sweep | Network | Target,
    target: Sequence[Target] | Deembedding,
    *,
    screws: Calibrations = ...,
    topology: Topologies = ...,
    start: Advice | Deembedding | Target | None = ...,
    junction: Sweep | Network | None = ...,
    tolerance: float = ...,
    limit: float = ...,
) -> Advice: ...
def tune(
    sweep: Sweep | Network | Target,
    target: Target | Sequence[Target] | Deembedding,
    *,
    screws: Calibrations = None,
    topology: Topologies = None,
    start: Advice | Deembedding | Target | None = None,
    junction: Sweep | Network | None = None,
    tolerance: float = TOLERANCE_DB,
    limit: float = LIMIT,
) -> Advice:
    """Find each resonator's and coupling's error against a target, and the steps that correct them.

    Parameters
    ----------
    sweep : Sweep, skrf.Network or CouplingMatrix
        The measurement. A multiplexer's port 1 is the common one. A matrix, such as a de-embedded channel's,
        may stand for the sweep, in any topology. It keeps its standard errors, and what it leaves
        undetermined gets no advice.
    target : CouplingMatrix, result with a `matrix`, list of those, or Deembedding
        A design or a golden unit, which gives the order, the band and the topology. For a multiplexer, give
        one for each channel in the order of the ports, or what `deembed` found for a golden unit.
    screws : Screws or list of Screws, optional
        A calibration from `calibrate`, which turns errors into moves. A list has one for each channel.
    topology : str, Topology or list of those, optional
        Stray couplings that the unit has besides the target's, such as "2-4". They are fitted but get no
        advice, and the target is readjusted to make up for them. A list has one item for each channel.
    start : Tuning, MultiplexerTuning, Deembedding or CouplingMatrix, optional
        The result for the sweep before, or its matrix. It makes the fit quick, and keeps to its solution.
    junction : Sweep or skrf.Network, optional
        A sweep of a multiplexer's junction alone. Without it, each channel's last resonator gets no advice.
    tolerance : float, optional
        The filter is tuned when its return loss is within so many dB of the target's, and its rejection
        within three times that.
    limit : float, optional
        The largest rms error in S of the matrix against the sweep. Beyond it there is no advice.

    Returns
    -------
    Tuning or MultiplexerTuning
        The errors, the steps and whether the filter is `tuned`; with several targets, those of each channel.

    Raises
    ------
    InputError
        If the sweep is no band-pass filter in the target's band, or an argument belongs to another filter.

    Examples
    --------
    >>> import synth
    >>> from synth.coupling.example import example_design
    >>> advice = tune(synth.example(), example_design())
    >>> advice.tuned, round(advice.steps[-1].return_loss)
    (False, 22)
    """
    tuner = Tuner.of(target, screws, topology, junction, tolerance, limit, earlier=start)
    return tuner.tune(sweep, start)


@dataclass(frozen=True, eq=False)
class Tuner:
    """The targets and settings, checked and prepared before any sweep comes."""

    targets: tuple[TuningTarget, ...]
    junction: Sweep | None
    tolerance: float
    limit: float

    @classmethod
    def of(
        cls,
        target: Target | Sequence[Target] | Deembedding,
        screws: Calibrations,
        topology: Topologies,
        junction: Sweep | Network | None,
        tolerance: float,
        limit: float,
        *,
        earlier: object = None,
    ) -> Tuner:
        """A tuner for the arguments of `tune`. What an `earlier` result has prepared is used again."""
        matrices = [as_matrix(x) for x in _listed(getattr(target, "channels", target))]
        count, topologies = len(matrices), _listed(topology)
        calibrations = [None] * count if screws is None else _listed(screws)
        if not count or len(calibrations) != count:
            cause = "there are {targets:#target} and {calibrations:#calibration}"
            advice = "Give one of each for every channel, in the order of the ports."
            raise refusal("calibration-count", cause, advice, targets=count, calibrations=len(calibrations))
        if len(topologies) not in (1, count):
            cause = "there are {targets:#target} and {topologies} topologies"
            advice = "Give one topology for all the channels, or one for each."
            raise refusal("topology-count", cause, advice, targets=count, topologies=len(topologies))
        if junction is not None and count == 1:
            advice = "Give one target for each channel, or leave out {arg.junction}."
            raise refusal(
                "junction-for-filter", "a junction belongs to a multiplexer", advice, Call(junction=None)
            )
        if not 0 < tolerance <= _MAX_TOLERANCE_DB:
            cause, advice = "the tolerance is {tolerance:g} dB", "Give more than 0, and at most {most}."
            raise refusal("bad-tuning-tolerance", cause, advice, tolerance=tolerance, most=_MAX_TOLERANCE_DB)
        check_limit(limit)
        targets = tuple(_prepared(*each, earlier) for each in zip(matrices, calibrations, cycle(topologies)))
        return cls(targets, None if junction is None else as_sweep(junction), tolerance, limit)

    def tune(self, measured: Any, start: Any) -> Advice:
        """The advice for a sweep or a matrix, from a `start`, both as `tune` takes them."""
        unit = (
            as_matrix(measured) if isinstance(getattr(measured, "matrix", measured), CouplingMatrix) else None
        )
        sweep = swept(unit) if unit else as_sweep(measured)
        if sweep.ports != len(self.targets) + 1:
            raise _wrong_ports(sweep, self.targets)
        if start is not None and hasattr(start, "channels") != (len(self.targets) > 1):
            cause, advice = "the start is not of this kind of device", "Leave out {arg.start}."
            raise refusal("start-for-other-device", cause, advice, Call(start=None))
        if len(self.targets) == 1:
            unit = unit and as_unit(unit, self.targets[0])
            if unit and not needs_fit(unit, self.targets[0]):
                return self._tune_matrix(unit, start)
            return self._tune_sweep(sweep, unit, start)
        from synth.tuning.channels import tune_channels  # A single filter need not load the de-embedding.

        return tune_channels(sweep, self.targets, self.junction, start, self.tolerance, self.limit)

    def _tune_sweep(self, sweep: Sweep, unit: CouplingMatrix | None, start: Target | None) -> Tuning:
        """One filter's advice from a fit. The sweep may be the response of a `unit`, or a saved one."""
        target, assumed = self.targets[0], assumed_entries(sweep)
        begin, last = _starting_point(start, target)
        fit = fit_unit(sweep, target.matrix, target.topology, self.limit, start=begin, last=last)
        notes = as_findings(sweep.notes)
        if unit:
            solutions = [with_errors_of(unit, x, target) for x in solutions_of(fit, target.matrix)]
            comparison, notes = target.compare(solutions, last), error_notes(unit)
        elif assumed:
            solutions = [with_marks(x, assumed, target) for x in solutions_of(fit, target.matrix)]
            cause = "This sweep is a model, which has no standard errors."
            comparison = target.compare(solutions, last)
            notes = (Finding("sweep-is-model", cause, "Its matrix.json gives them."),)
        else:
            comparison = _compare(fit, target, last)
        cable_gains = np.exp([[-2 * extension.loss] for extension in fit.feeds])
        reflections = np.einsum("fpp->pf", fit.sweep.s) / cable_gains
        seen = np.nan if assumed else target.metrics.swept_return_loss(fit.sweep.frequency, reflections)
        return self._advise(comparison, seen, fit.sweep, fit.checks, (*notes, *fit.notes), fit)

    def _tune_matrix(self, unit: CouplingMatrix, start: Target | None) -> Tuning:
        """One filter's advice from its matrix, with no fit."""
        target = self.targets[0]
        matrix, check, notes = in_topology(unit, target, self.limit)
        solutions = solutions_of(matrix, target.matrix, target.topology)
        comparison = target.compare(solutions, _starting_point(start, target)[1])
        matrix = on_target(comparison.matrix, target)
        seen = (
            np.nan if undetermined(matrix.uncertainty) else target.metrics.return_loss(matrix.values, matrix)
        )
        notes = (*error_notes(unit), *notes)
        return self._advise(comparison._replace(matrix=matrix), seen, swept(matrix), (check,), notes)

    def _advise(
        self,
        comparison: Comparison,
        seen: float,
        sweep: Sweep,
        checks: tuple[Check, ...],
        notes: tuple[Finding, ...],
        fit: Extraction | None = None,
    ) -> Tuning:
        """The goal is the target's return loss, or what the unit's Qs leave of it. The sweep shows `seen`."""
        target = self.targets[0]
        return_loss = partial(target.metrics.return_loss, like=comparison.matrix)
        goal = min(target.metrics.target_return_loss, return_loss(target.matrix.values))
        around = Surroundings(return_loss, goal, seen, target.matrix.response, sweep, checks, notes, fit)
        return advise(target, comparison, around, self.tolerance)


def _listed(given: Any) -> list[Any]:
    if isinstance(given, dict):
        return list(given.values())
    return list(given) if isinstance(given, list | tuple) else [given]


def _prepared(
    matrix: CouplingMatrix, screws: Screws | None, topology: str | Topology | None, earlier: object
) -> TuningTarget:
    """The tuning target, taken from an earlier result if that had the same arguments."""
    if isinstance(earlier, Tuning):
        known = earlier._tuning_target
        if (
            known.given is matrix
            and known.screws is screws
            and known.topology == with_strays(matrix, topology)
        ):
            return known
    return TuningTarget.of(matrix, screws, topology)


def _wrong_ports(sweep: Sweep, targets: Sequence[TuningTarget]) -> InputError:
    """The refusal of a sweep that does not have one port more than there are targets."""
    first, cures = targets[0], []
    if len(targets) > 1:
        advice = "Give one target for each channel, or one target for a single filter."
    elif sweep.ports == 1:
        advice = (
            "Measure both ports. Or find what one port determines with {cure}, and tune from that matrix."
        )
        settings = {"order": first.matrix.order, "f0": first.matrix.f0, "bw": first.matrix.bw}
        cures = [Call("extract", **settings, topology=str(first.topology))]
        if not _in_band(sweep, first).any():
            advice = "Nor does it reach the target's band, so the two are not of the same filter."
            cures = []
    elif ports := _passing_ports(sweep, first):
        advice = "For the filter in this band, use {cure}. A multiplexer needs one target for each channel."
        cures = [Call(ports=ports)]
    else:
        advice = "No two of them pass the target's band, so the sweep is not of this filter."
    cause, expected = "the sweep has {ports:#port}, where {expected} are expected", len(targets) + 1
    return refusal(
        "wrong-port-count", cause, advice, *cures, ports=sweep.ports, expected=expected, path=sweep.source
    )


def _in_band(sweep: Sweep, target: TuningTarget) -> Array:
    low, high = target.matrix.band.frequency([-1, 1])
    return np.asarray((sweep.frequency >= low) & (sweep.frequency <= high))


def _passing_ports(sweep: Sweep, target: TuningTarget) -> list[int]:
    """The two ports, counted from 1, between which most passes in the target's band; none if little does."""
    peaks = np.tril(abs(sweep.s[_in_band(sweep, target)]).max(axis=0, initial=0), -1)
    second, first = np.unravel_index(peaks.argmax(), peaks.shape)
    return [int(first) + 1, int(second) + 1] if peaks.max() > _PASSES else []


def _starting_point(
    start: Target | None, target: TuningTarget
) -> tuple[Extraction | CouplingMatrix, CouplingMatrix | None]:
    """Where the fit begins, and the last sweep's matrix. A start that failed its checks is of no use."""
    matrix = target.matrix
    if start is None or not all(check.passed for check in getattr(start, "checks", ())):
        return matrix, None
    last = as_matrix(start)
    target.check_start(last)
    fit = start._fit if isinstance(start, Tuning) else start
    begin = fit if isinstance(fit, Extraction) else last
    if np.allclose(abs(as_matrix(begin).slope), abs(matrix.slope)):
        return begin, last
    # The fit holds its start's dispersion. Any but the target's would spread each error over its neighbours.
    values = with_signs_of(last, matrix).values
    return replace(matrix, values=values, unloaded_q=last.unloaded_q, uncertainty=None), last


def _compare(fit: Extraction, target: TuningTarget, last: CouplingMatrix | None) -> Comparison:
    """The fit against the target. Its other solutions are refined only if one of them may be the true one."""
    first = target.compare(unrefined_solutions(fit, target.matrix), last)
    return first if first.clear else target.compare(solutions_of(fit, target.matrix), last)
