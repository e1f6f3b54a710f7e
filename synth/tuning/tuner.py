"""`tune`: from a sweep and a target to which screw to turn, which way and how far.

`Tuner` checks the arguments once, so that a live session can reuse them, and sends each kind of input on its
way: a filter's sweep, its matrix, or a multiplexer's sweep.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import cycle, product
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from synth.coupling.bands import has_notch, response_bands
from synth.coupling.matrix import CouplingMatrix, Target, as_matrix, undetermined, undetermined_names
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.errors import InputError, refusal
from synth.data.findings import Call, Finding
from synth.data.limits import check_limit
from synth.data.mask import Bands, Specification
from synth.data.sweep import Network, Sweep, as_sweep, assumed_entries
from synth.extraction.passband import REACH
from synth.extraction.pipeline import LIMIT
from synth.tuning.cavities import tune_cavities
from synth.tuning.fill_in import has_fill_in
from synth.tuning.fitting import fit_unit, solutions_of
from synth.tuning.limits import TOLERANCE_DB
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
from synth.tuning.sweeps import tune_sweep
from synth.tuning.target import TuningTarget
from synth.tuning.verdict import MultiplexerTuning, Tuning, advise, alone

if TYPE_CHECKING:
    from synth.multiplexer import Deembedding

Advice = Tuning | MultiplexerTuning
Calibrations = Screws | Sequence[Screws | None] | None
Topologies = str | Topology | Sequence[str | Topology | None] | None

_MAX_TOLERANCE_DB = 20  # About a whole return loss, so that any filter would pass.
_FAR = 10.0  # In Ω. A notch's passband is followed to twice this.
_MODEL_POINTS = 1201  # Of the response that stands for a notch filter that is given as a matrix.
_PASSES = 0.03  # An |S21| of −30 dB: a detuned filter passes more somewhere in its band, and leakage less.


@overload
def tune(
    sweep: Sweep | Network | Target,
    target: Target,
    *,
    screws: Screws | None = ...,
    topology: str | Topology | None = ...,
    start: Target | None = ...,
    return_loss: float | None = ...,
    pass_bands: Bands = ...,
    stop_bands: Bands = ...,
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
    return_loss: float | None = ...,
    pass_bands: Bands = ...,
    stop_bands: Bands = ...,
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
    return_loss: float | None = None,
    pass_bands: Bands = (),
    stop_bands: Bands = (),
    tolerance: float = TOLERANCE_DB,
    limit: float = LIMIT,
) -> Advice:
    """Find each resonator's and coupling's error against a target, and the steps that correct them.

    Parameters
    ----------
    sweep : Sweep, skrf.Network or CouplingMatrix
        The measurement, in any state of tuning. S11 alone will do, or S11 and S21. A multiplexer's port 1 is
        the common one. A matrix, such as a de-embedded channel's, may stand for the sweep, in any topology.
        It keeps its standard errors, and what it leaves undetermined gets no advice.
    target : CouplingMatrix, result with a `matrix`, list of those, or Deembedding
        A design or a golden unit, which gives the order, the band and the topology. Small couplings that are
        only numerical residue (fill-in) are left out, with a note. For a multiplexer, give one target for
        each channel in the order of the ports, or what `deembed` found for a golden unit.
    screws : Screws or list of Screws, optional
        A calibration from `calibrate`, which turns errors into moves. A list has one for each channel.
    topology : str, Topology or list of those, optional
        Stray couplings that the unit has besides the target's, such as "2-4". A filter's sweep needs this
        only for a stray between distant resonators, since the usual ones are always allowed for. It also
        keeps a weak coupling of the target that looks like fill-in. A list has one item for each channel.
    start : Tuning, MultiplexerTuning, Deembedding or CouplingMatrix, optional
        The result for the previous sweep, which is the prior of this fit. A plain matrix only selects the
        nearest of the topology's solutions.
    junction : Sweep or skrf.Network, optional
        A sweep of a multiplexer's junction alone. Without it, each channel's last resonator gets no advice.
    return_loss : float, optional
        The least return loss in dB, in the `pass_bands` or else in the target's own passbands.
    pass_bands, stop_bands : list of (float, float, float), optional
        Bands as (low in Hz, high in Hz, dB), with their largest insertion loss and their least rejection.
        These three arguments are the specification, and each replaces that part of the target's own. In a
        multiplexer, a passband holds for the channels that it overlaps, and a stopband for the others.
    tolerance : float, optional
        With no specification, the filter is tuned when its return loss is within so many dB of the target's,
        and its rejection within three times that.
    limit : float, optional
        The largest rms difference in S between the fitted filter and the sweep. Beyond it there is no advice.

    Returns
    -------
    Tuning or MultiplexerTuning
        The errors, the steps and whether the filter is `tuned`; with several targets, those of each channel.

    Raises
    ------
    InputError
        If the sweep does not come near the target's band or is no passive filter's, or an argument
        belongs to another filter.

    Examples
    --------
    >>> import synth
    >>> from synth.coupling.example import example_design
    >>> advice = tune(synth.example(), example_design())
    >>> advice.tuned, round(advice.steps[-1].return_loss)
    (False, 22)
    """
    tuner = Tuner.of(
        target,
        screws,
        topology,
        junction,
        return_loss,
        pass_bands,
        stop_bands,
        tolerance,
        limit,
        earlier=start,
    )
    return tuner.tune(sweep, start)


@dataclass(frozen=True, eq=False)
class Tuner:
    """The targets and settings, checked and prepared before any sweep comes."""

    targets: tuple[TuningTarget, ...]
    junction: Sweep | None
    limit: float

    @classmethod
    def of(
        cls,
        target: Target | Sequence[Target] | Deembedding,
        screws: Calibrations,
        topology: Topologies,
        junction: Sweep | Network | None,
        return_loss: float | None,
        pass_bands: Bands,
        stop_bands: Bands,
        tolerance: float,
        limit: float,
        *,
        earlier: object = None,
    ) -> Tuner:
        """A tuner for the arguments of `tune`. What an `earlier` result has prepared is used again."""
        # The stopbands are kept apart, since one channel may have to stop what another passes.
        specification = Specification.of(return_loss, pass_bands), Specification.of(stop_bands=stop_bands)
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
        own = [_own_limits(*specification, matrix, alone=count == 1) for matrix in matrices]
        settings = zip(matrices, calibrations, cycle(topologies), own)
        targets = tuple(_prepared(*each, tolerance, earlier) for each in settings)
        return cls(targets, None if junction is None else as_sweep(junction), limit)

    def tune(self, measured: Any, start: Any) -> Advice:
        """The advice for a sweep or a matrix, from a `start`, both as `tune` takes them."""
        unit = (
            as_matrix(measured) if isinstance(getattr(measured, "matrix", measured), CouplingMatrix) else None
        )
        sweep = swept(unit) if unit else as_sweep(measured)
        if sweep.ports != len(self.targets) + 1 and not sweep.ports == len(self.targets) == 1:
            raise _wrong_ports(sweep, self.targets)
        if start is not None and hasattr(start, "channels") != (len(self.targets) > 1):
            cause, advice = "the earlier result is for another kind of device", "Leave out {arg.start}."
            raise refusal("start-for-other-device", cause, advice, Call(start=None))
        if len(self.targets) == 1:
            target = self.targets[0]
            last, unit = _last_matrix(start, target), unit and as_unit(unit, target)
            if has_notch(target.matrix) and unit:  # Its reference planes may differ: use its response.
                if names := undetermined_names(unit):
                    cause, advice = (
                        "the unit's matrix leaves {entries} undetermined",
                        "Give its sweep instead.",
                    )
                    raise refusal("notch-undetermined", cause, advice, entries=names)
                frequency = target.matrix.band.frequency(_model_lowpass(target))
                sweep, unit = Sweep(frequency, unit.response(frequency)), None
            if target.by_cavities:
                return tune_cavities(sweep, target, getattr(start, "_memory", None), self.limit)
            if unit and not needs_fit(unit, target):
                return self._tune_matrix(unit, last)
            if unit and has_fill_in(unit, target.topology):
                return self._tune_filled(unit, last)
            if unit or assumed_entries(sweep):
                return self._tune_model(sweep, unit, last)
            return tune_sweep(sweep, target, getattr(start, "_memory", None), last, self.limit)
        from synth.tuning.channels import tune_channels  # A single filter need not load the de-embedding.

        return tune_channels(sweep, self.targets, self.junction, start, self.limit)

    def _tune_filled(self, unit: CouplingMatrix, last: CouplingMatrix | None) -> Tuning:
        """One filter's advice from a matrix with fill-in, which the fit of a sweep allows for as strays."""
        note = Finding(
            "fill-in-as-strays",
            "The measured matrix has small couplings that the target lacks. They are taken for stray "
            "couplings, and the advice compensates for them.",
            "If they are only numerical residue, give the sweep instead.",
        )
        sweep = replace(swept(unit, self.targets[0]), notes=(note,))
        return tune_sweep(sweep, self.targets[0], None, last, self.limit)

    def _tune_model(self, sweep: Sweep, unit: CouplingMatrix | None, last: CouplingMatrix | None) -> Tuning:
        """One filter's advice from a fit to a model's response: that of a `unit`, or a saved one."""
        target = self.targets[0]
        fit = fit_unit(sweep, target.matrix, target.topology, self.limit, last=last)
        if unit:
            solutions = [with_errors_of(unit, x, target) for x in solutions_of(fit, target.matrix)]
            notes = error_notes(unit)
        else:
            assumed = assumed_entries(sweep)
            solutions = [with_marks(x, assumed, target) for x in solutions_of(fit, target.matrix)]
            cause = "This file is a model's response, which has no standard errors."
            notes = (Finding("sweep-is-model", cause, "Give its matrix.json to get them."),)
        seen = target.metrics.return_loss(unit.values, unit) if unit else np.nan
        comparison, shown = (
            target.compare_matrices(solutions, last),
            swept(unit, target) if unit else fit.sweep,
        )
        return advise(
            target, comparison, alone(target, comparison, seen, shown, fit.checks, (*notes, *fit.notes))
        )

    def _tune_matrix(self, unit: CouplingMatrix, last: CouplingMatrix | None) -> Tuning:
        """One filter's advice from its matrix, with no fit."""
        target = self.targets[0]
        matrix, check, notes = in_topology(unit, target, self.limit)
        comparison = target.compare_matrices(solutions_of(matrix, target.matrix, target.topology), last)
        matrix = on_target(comparison.solution.matrix, target)
        comparison = comparison._replace(solution=comparison.solution._replace(matrix=matrix, unit=matrix))
        seen = (
            np.nan if undetermined(matrix.uncertainty) else target.metrics.return_loss(matrix.values, matrix)
        )
        around = alone(
            target, comparison, seen, swept(matrix, target), (check,), (*error_notes(unit), *notes)
        )
        return advise(target, comparison, around)


def _model_lowpass(target: TuningTarget) -> Array:
    """The Ω at which a notch filter's model shows its bands, and a notch that is well out of tune."""
    lowpass = np.r_[
        response_bands(target.matrix)[1].ravel(),
        target.metrics.rejected,
        target.metrics.passband.clip(-_FAR, _FAR),
    ]
    return 2 * np.linspace(min(lowpass.min(), -REACH), max(lowpass.max(), REACH), _MODEL_POINTS)


def _listed(given: Any) -> list[Any]:
    if isinstance(given, dict):
        return list(given.values())
    return list(given) if isinstance(given, list | tuple) else [given]


def _own_limits(
    given: Specification, stopped: Specification, matrix: CouplingMatrix, *, alone: bool
) -> Specification:
    """The specification of one filter, or of one channel among several, completed from its matrix's own."""
    low, high = matrix.band.frequency([-1, 1])
    passes = [band for band in given.pass_bands if alone or (band[0] < high and band[1] > low)]
    stops = [band for band in stopped.stop_bands if alone or not (band[0] < high and band[1] > low)]
    kind, *own = response_bands(matrix)
    passed, rejected = (matrix.band.frequency(edges) for edges in own)
    centres = [matrix.f0] if kind == "band-pass" else passed.mean(axis=1).tolist()
    for band, centre in product(stops, centres):
        if band[0] <= centre <= band[1]:
            cause = "the stopband {low:.8Hz} to {high:.8Hz} holds {f0:.8Hz}, the centre of a passband"
            advice = "Check its edges and their units."
            raise refusal("stop-band-in-pass-band", cause, advice, low=band[0], high=band[1], f0=centre)
    for band in passes:
        if kind == "band-stop":
            wrong = any(band[0] <= centre <= band[1] for centre in rejected.mean(axis=1))
        else:
            wrong = not ((band[0] < passed[:, 1]) & (band[1] > passed[:, 0])).any()
        if wrong:
            cause = "the passband {low:.8Hz} to {high:.8Hz} lies outside the target's band"
            advice = "Check its edges and their units."
            raise refusal("pass-band-outside-target", cause, advice, low=band[0], high=band[1])
    return Specification.of(given.return_loss, passes, stops, matrix.specification)


def _prepared(
    matrix: CouplingMatrix,
    screws: Screws | None,
    topology: str | Topology | None,
    specification: Specification,
    tolerance: float,
    earlier: object,
) -> TuningTarget:
    """The tuning target, taken from an earlier result if that had the same arguments."""
    if isinstance(earlier, Tuning):
        known = earlier._tuning_target
        if (
            known.arguments == (matrix, topology)
            and known.screws is screws
            and (known.limits.specification, known.limits.tolerance) == (specification, tolerance)
        ):
            return known
    return TuningTarget.of(matrix, screws, topology, specification, tolerance)


def _wrong_ports(sweep: Sweep, targets: Sequence[TuningTarget]) -> InputError:
    """The refusal of a sweep that does not have one port more than there are targets."""
    first, cures = targets[0], []
    if len(targets) > 1:
        advice = "Give one target for each channel, or one target for a single filter."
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


def _last_matrix(start: Target | None, target: TuningTarget) -> CouplingMatrix | None:
    """The matrix of the sweep before. One that failed its checks is of no use."""
    if start is None or not all(check.passed for check in getattr(start, "checks", ())):
        return None
    target.check_start(last := as_matrix(start))
    return last
