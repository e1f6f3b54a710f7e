"""One filter's advice from its sweep: what `tracking` has found of the unit, set against the target."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from synth.coupling.matrix import CouplingMatrix
from synth.coupling.response import q_from_damping
from synth.data.arrays import Array, decibels, rms
from synth.data.check import Check
from synth.data.errors import InputError
from synth.data.findings import Finding, as_findings
from synth.data.mask import Specification
from synth.data.sweep import Sweep
from synth.estimation.agreement import DB_PER_NEPER
from synth.estimation.port_extension import LOSS
from synth.estimation.posterior import LARGEST_ERROR, mark_undetermined
from synth.extraction.pipeline import LIMIT
from synth.extraction.state import ALL_ENTRIES, THROUGH, Filter, FilterSamples
from synth.tuning.aim import Aim
from synth.tuning.entries import CERTAIN, gather, scatter, topology_of
from synth.tuning.fitting import fit_unit, for_target, solutions_of
from synth.tuning.steps import changes_of
from synth.tuning.target import Sight, Solution, TuningTarget
from synth.tuning.tracking import Memory, Tracked, track
from synth.tuning.unit import Belief
from synth.tuning.verdict import Tuning, advise, alone

_EXPLAINED = 0.2  # The share of a sweep that its end resonators must explain, if the others are hidden.
_SMOOTHED = 5  # The samples over which a fit's remainder is averaged, to keep the noise out of the aim.
_CLEAR = 2.5  # It counts where it is so many times its noise.
_MOST_COUPLING = 3.0  # No screw changes a main coupling by a greater factor.
_BEYOND = 5.5  # A resonance further outside the sweep, in Ω, bends its phase no more than a cable may.
_LOSSY_DB = 0.25  # A port extension that loses more is worth a note.


def tune_sweep(
    sweep: Sweep, target: TuningTarget, memory: Memory | None, last: CouplingMatrix | None, limit: float
) -> Tuning:
    """The advice, with the `memory` for the next sweep. One that fails its checks hands on the old memory."""
    try:
        tracked = track(sweep, target.unknowns, memory, last=last)
    except InputError as error:
        raise for_target(error) from None
    beliefs = tracked.memory.beliefs
    units = [_Unit(target, tracked, belief) for belief in beliefs]
    if extracted := units[0].as_calibrated():
        unit, comparison = units[0], target.compare(extracted, np.zeros(len(extracted)))
    else:
        comparison = target.compare([x.solution for x in units], -np.array([x.cost for x in beliefs]) / 2)
        unit = units[comparison.likely[0]]
        if target.screws:  # They have had their say, so the solutions that they rule out are dropped.
            beliefs = tuple(beliefs[k]._replace(cost=0.0) for k in comparison.likely)
    found = (*as_findings(sweep.notes), *unit.notes())
    around = alone(target, comparison, unit.swept, unit.shown, unit.checks(limit), found)
    around = around._replace(ports=comparison.solution.sight.ports, blind=THROUGH not in unit.samples.entries)
    if not unit.by_equivalent:
        around = around._replace(modelled=unit.least_margin)
    advice = advise(target, comparison, around)
    if not advice.passed:
        return replace(advice, _memory=memory)
    steps = changes_of(target, comparison, advice.steps)
    return replace(advice, _memory=replace(tracked.memory, beliefs=beliefs, steps=steps))


def bare_return_loss(samples: FilterSamples, state: Filter, target: TuningTarget) -> float:
    """The return loss that some samples show, without their noise and the loss of a fit's cables."""
    gains = np.exp(-2 * state.extensions[:, LOSS])
    reflections = np.array([values / gains[port] for port, values in samples.reflections.items()])
    return target.metrics.swept_return_loss(samples.frequency, reflections)


@dataclass(frozen=True, eq=False)
class _Unit:
    """One belief about the unit."""

    target: TuningTarget
    tracked: Tracked
    belief: Belief

    @cached_property
    def state(self) -> Filter:
        return self.target.unknowns.unpack(self.belief.x)

    @cached_property
    def shown(self) -> Sweep:
        """The part of the sweep that was fitted, or that has limits."""
        return replace(self.tracked.data, entries=ALL_ENTRIES).part(*self._span)

    @cached_property
    def _span(self) -> tuple[float, float]:
        spans = *self.tracked.estimate.model.samples.span, *self.target.limits.span
        return min(spans), max(spans)

    @cached_property
    def samples(self) -> FilterSamples:
        """Of that part."""
        return FilterSamples.of(self.shown, self.target.matrix.band, self.tracked.data.entries)

    @property
    def by_equivalent(self) -> bool:
        """Whether the unit is judged by its matrix in the target's topology, as a golden unit itself is."""
        return self.target.is_golden and not self.target.limits.specification and not self.target.strays

    @cached_property
    def sight(self) -> Sight:
        doubts = np.sqrt(self.belief.covariance.diagonal()[self.target.unknowns.resonators])
        delays = tuple(x.delay for x in self.state.port_extensions(self.target.matrix.band))
        estimate, lowpass = self.tracked.estimate, self.tracked.estimate.model.samples.lowpass
        ends = -estimate.offsets[estimate.depths.min(axis=0) == 1]
        too_narrow = bool(abs(ends - ends.clip(lowpass[0], lowpass[-1])).max() > _BEYOND)
        return Sight(doubts > LARGEST_ERROR, doubts, tuple(self.samples.reflections), delays, too_narrow)

    @cached_property
    def aim(self) -> Aim:
        """With the cross couplings that the sweep does not determine held where they seem to be."""
        target, loss = self.target, DB_PER_NEPER * float(self.state.extensions[:, LOSS].sum())
        none = np.zeros(len(target.entries), bool)
        aim = Aim(target.unknowns, target.limits, self.belief.x, none, self._remainder, loss)
        unseen = np.isinf(self._errors(aim)) & (np.ptp(target.entries, axis=1) > 1)
        return replace(aim, held=unseen) if unseen.any() else aim

    @cached_property
    def _goal(self) -> tuple[Aim, Array, float]:
        """The aim that the steps follow, its unknowns, and the least margin that any setting can reach.

        With no specification, a rejection that is out of reach is not worth any return loss.
        """
        aim, limits, return_loss = self.aim, self.target.limits, self._return_loss
        if self.by_equivalent or self.sight.hidden.any():
            return aim, aim.closest, 0.0
        reach = float(aim.margins(best := aim.best(return_loss), return_loss).min())
        if reach >= 0 or limits.specification:
            return aim, best, reach
        aim = replace(
            aim, limits=replace(limits, specification=Specification(max(return_loss, limits.tolerance)))
        )
        return aim, aim.best(return_loss), reach

    @cached_property
    def solution(self) -> Solution:
        target, unknowns, aim, x = self.target, self.target.unknowns, self.aim, self.belief.x
        errors, order = self._errors(aim), target.matrix.order
        errors[aim.held | target.undetermined] = np.inf
        _, goal, reach = self._goal
        deltas = (x - goal)[unknowns.screws]
        # A hidden resonator keeps its rough distance, if the direction is sure.
        sure = np.pad(abs(deltas[:order]) > CERTAIN * self.sight.doubts, (0, len(deltas) - order))
        sure &= np.isinf(errors) & ~target.undetermined & (not self.sight.too_narrow)
        deltas = np.where(np.isinf(errors) & ~sure, np.nan, deltas)
        matrix = self._equivalent(errors)
        errors[sure] = self.sight.doubts[sure[:order]]
        if self.by_equivalent:
            return Solution(matrix, matrix, target.matrix.values, aim, deltas, errors, self.sight)
        values = unknowns.unpack(goal).values
        return Solution(matrix, self._whole, values, aim, deltas, errors, self.sight, reach)

    def as_calibrated(self) -> list[Solution]:
        """For calibrated screws and a golden unit: the solutions of a plain extraction, if that passes.

        The log and the golden unit were extracted in that way, and what it makes of their strays cancels.
        """
        target, own = self.target, self.solution
        if not (target.screws and self.by_equivalent) or self.sight.hidden.any():
            return []
        fit, found = (
            fit_unit(self.tracked.data.sweep, target.matrix, target.topology, LIMIT, last=own.matrix),
            [],
        )
        for values in (x.values for x in (solutions_of(fit, target.matrix) if fit.passed else ())):
            matrix, deltas = replace(own.matrix, values=values), gather(values - own.goal, target.entries)
            found.append(
                own._replace(
                    matrix=matrix, unit=matrix, deltas=np.where(np.isnan(own.deltas), np.nan, deltas)
                )
            )
        return found

    @cached_property
    def swept(self) -> float:
        """The sweep's return loss without its noise and its cables' loss."""
        return bare_return_loss(self.samples, self.state, self.target)

    def least_margin(self, values: Array) -> float:
        """That of this unit, with other values of its matrix."""
        x = self.target.unknowns.pack(replace(self.state, values=values))
        return float(self._goal[0].margins(x, self._return_loss).min())

    def checks(self, limit: float) -> tuple[Check, ...]:
        """That the sweep is of this filter. Hidden resonators may leave their resonances unexplained."""
        search, order = self.tracked.search, self.target.matrix.order
        samples = search.model.samples
        error, noise = abs(self.tracked.estimate.error) / samples.peak, rms(search.noise) / samples.peak
        may_hide = self.sight.hidden.any() and not search.transmits
        size = float(np.quantile(error, _EXPLAINED, axis=1).max()) if may_hide else rms(error)
        advice = "Check the analyser's calibration, and that the sweep and the target are of one filter."
        cause = "No filter with the target's {order:#resonator} has this response, however it is tuned."
        found = Finding("sweep-against-target", cause, advice, order=order)
        beyond_noise = float(np.sqrt(max(size**2 - noise**2, 0)))
        checks = [Check("matrix against data", beyond_noise, limit, "rms |ΔS|", found)]
        nominal, main = self.target.unknowns.nominal, self.target.unknowns.main_line
        ratio = float(abs(self.belief.x[main] / nominal[main]).max(initial=1))
        if ratio > _MOST_COUPLING:
            cause = "The sweep needs a coupling {ratio:.2g} times as strong as the target's."
            found = Finding("couplings-against-target", cause, advice, ratio=ratio)
            checks.append(Check("couplings against target", ratio, _MOST_COUPLING, "ratio", found))
        return tuple(checks)

    def notes(self) -> Iterator[Finding]:
        """Notes on how the unit was measured."""
        tracked, ports = self.tracked, self.sight.ports
        if tracked.memory.swapped:
            cause = "The ports are swapped: the analyser's port 1 is at the filter's resonator {order}."
            advice = "The advice and the plots are in the target's numbering."
            yield Finding("ports-swapped", cause, advice, order=self.target.matrix.order)
        if tracked.maybe_swapped:
            cause = "The sweep fits the target somewhat better with its ports swapped."
            advice = "Check that the analyser's port 1 is at resonator 1. The next sweep will settle it."
            yield Finding("ports-may-be-swapped", cause, advice)
        if self.sight.too_narrow:
            cause = "One port shows no resonance, so its resonator may lie above or below the sweep."
            advice = "Widen the span until a dip or a peak of group delay shows, and check the connection."
            yield Finding("sweep-too-narrow", cause, advice)
        if tracked.afresh:
            cause = "This sweep is too unlike the one before, so it was fitted without the earlier sweeps."
            yield Finding("memory-dropped", cause)
        yield from (x for x in tracked.data.notes if x.code not in ("not-measured", "no-transmission"))
        if len(ports) == 1 and not self.sight.hidden.any():
            level, error = self._far_return_loss
            cause = (
                "Port {port} was not measured. "
                "The fitted model gives it a return loss of {return_loss:.1f} ± {uncertainty:.1f} dB."
            )
            advice = "Measure it before the filter leaves the bench."
            yield Finding(
                "port-not-measured", cause, advice, port=2 - ports[0], return_loss=level, uncertainty=error
            )
        losses = DB_PER_NEPER * self.state.extensions[:, LOSS]
        if self.target.limits.specification and losses.max() > _LOSSY_DB:
            cause = (
                "The cables lose {first_db:z.2f} dB and {second_db:z.2f} dB, which adds to the sweep's "
                "insertion loss, return loss and rejection."
            )
            advice = "Calibrate at the filter's connectors."
            yield Finding("lossy-cables", cause, advice, first_db=losses[0], second_db=losses[1])

    @property
    def _far_return_loss(self) -> tuple[float, float]:
        """That of the port that was not measured, and its standard error."""
        matrix, far, x = self.target.unknowns.matrix, 1 - self.sight.ports[0], self.belief.x
        solved = matrix.voltages(x, self.target.metrics.passband)
        s = solved.scattering(far, far)
        slopes = (matrix.jacobian(solved, far, far) / s).real[:, abs(s).argmax()]
        variance = slopes @ self.belief.covariance[: matrix.size, : matrix.size] @ slopes
        return float(-decibels(s).max()), float(DB_PER_NEPER * np.sqrt(variance))

    @cached_property
    def _whole(self) -> CouplingMatrix:
        """The unit with its stray couplings and its dispersion."""
        band, state = self.target.matrix.band, self.state
        quality = q_from_damping(state.damping, band)
        return CouplingMatrix(state.values, band.f0, band.bw, unloaded_q=quality, slope=state.slope)

    @cached_property
    def _return_loss(self) -> float:
        return self.target.limits.return_loss(self.target.goal(self._whole))

    def _errors(self, aim: Aim) -> Array:
        """The standard error of each entry's distance from an aim: infinite if it is undetermined."""
        unknowns, order = self.target.unknowns, self.target.matrix.order
        errors = np.sqrt(np.einsum("ei,ij,ej->e", aim.transfer, self.belief.covariance, aim.transfer))
        spreads = unknowns.spreads[unknowns.screws]
        spreads[:order] = np.inf
        return mark_undetermined(errors, spreads)

    def _equivalent(self, errors: Array) -> CouplingMatrix:
        """The unit in the target's topology, whose entries hold the effect of the unnamed strays."""
        target, unknowns, x = self.target, self.target.unknowns, self.belief.x
        strays = self.state.values * (target.topology.allowed & ~topology_of(target.matrix).allowed)
        shift = self.aim.transfer @ unknowns.pack(replace(unknowns.unpack(0 * x), values=strays))
        deltas = (x - self.aim.closest)[unknowns.screws] - shift
        return replace(
            self._whole,
            values=target.matrix.values + strays + scatter(deltas, target.entries, target.matrix.order),
            slope=target.matrix.slope,
            uncertainty=scatter(errors, target.entries, target.matrix.order),
        )

    def _remainder(self, lowpass: Array) -> Array:
        """What the sweep holds beyond the circuit, such as mismatch and leakage, at the filter's ports."""
        samples, left = self.samples, self._left
        rows = dict(zip(samples.entries, left, strict=True))
        return np.array(
            [
                np.interp(lowpass, samples.lowpass, rows[x], 0, 0) if x in rows else 0j * lowpass
                for x in ALL_ENTRIES
            ]
        )

    @cached_property
    def _left(self) -> Array:
        """The remainder at the samples, less its noise. A response that is still far off has none."""
        samples, state, unknowns = self.samples, self.state, self.target.unknowns
        left = samples.values - replace(state, mismatch=0 * state.mismatch).response(samples)
        noise = _CLEAR * np.sqrt(samples.meter.power(left)[:, None] / _SMOOTHED)
        left /= samples.gains(state.extensions)
        left = uniform_filter1d(left.real, _SMOOTHED) + 1j * uniform_filter1d(left.imag, _SMOOTHED)
        # With no specification, the rejection is the model's.
        counts = (samples.row == samples.column) | bool(self.target.limits.specification)
        near = abs(self.belief.x - unknowns.nominal)[unknowns.screws].max() < LARGEST_ERROR
        return left * (abs(left) > noise) * counts[:, None] * near
