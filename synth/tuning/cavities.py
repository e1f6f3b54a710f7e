"""The advice for notch cavities on a line: each one's frequency, and its coupling to the line.

A notch filter hides no resonator, so each sweep is fitted afresh. But its cavities can stand in any order
along the line and give one response, each order with other couplings and lengths of line. The order is
chosen that is most like the target and like the sweep before: the lines and the Qs do not change, and a
notch has most likely moved as was advised. The lines have no screws, so the aim makes up for their errors.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from synth.coupling.equivalents import ALIKE, sign_flips
from synth.coupling.line import LINE, Cavities, surprise
from synth.coupling.matrix import CouplingMatrix
from synth.coupling.response import q_from_damping
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.errors import InputError, refusal
from synth.data.findings import Finding, as_findings
from synth.data.sweep import Sweep
from synth.estimation.agreement import DB_PER_NEPER
from synth.estimation.port_extension import LOSS
from synth.estimation.posterior import mark_undetermined
from synth.extraction.measurement import Measurement
from synth.extraction.model import INDEPENDENT, FilterFit
from synth.extraction.notch import POINTS, Located, line_starts
from synth.extraction.notch_model import LENGTH_SPREAD, NotchModel, for_errors, is_matched, moved
from synth.extraction.state import ALL_ENTRIES, Filter, FilterSamples
from synth.extraction.stop_band import WeightedFit
from synth.tuning.aim import Aim
from synth.tuning.entries import adjusted, gather, scatter
from synth.tuning.fitting import for_target, notch_of
from synth.tuning.steps import changes_of
from synth.tuning.sweeps import bare_return_loss
from synth.tuning.target import Sight, Solution, TuningTarget
from synth.tuning.tracking import Memory
from synth.tuning.unit import Belief
from synth.tuning.verdict import Tuning, advise, alone

_TRIED, _KEPT = 5, 4  # Orders of the cavities that are fitted for each expectation, and that are remembered.
_COUPLING, _DETUNING = 0.1, 1.0  # A unit's couplings as shares of the target's, and its notches in Ω.
_STILL, _HAND = 0.02, 0.2  # What a fit leaves in doubt of anything, and the share by which a move is off.
_SAME_Q = 0.05  # The share by which a cavity's loss may seem to change from sweep to sweep.


def tune_cavities(sweep: Sweep, target: TuningTarget, memory: Memory | None, limit: float) -> Tuning:
    """The advice, with the memory for the next sweep. One that fails its checks hands on the old memory."""
    known = memory if memory and memory.unknowns.is_like(target.unknowns) else None
    try:
        data = Measurement.of(sweep)
        located = notch_of(data, target.matrix)
    except InputError as error:
        raise for_target(error) from None
    if located is None or not is_matched(located.state):
        cause = "the sweep does not show the notches of the target's {order:#resonator}"
        remedy = "Measure S11 and S21 over a span that holds every notch, and check {arg.target}."
        raise refusal("sweep-against-target", cause, remedy, order=target.matrix.order, path=sweep.source)
    fits, costs = _orders(located, target, known)
    best = _Unit(target, data, WeightedFit.of(fits[0], located.samples))
    units = [best, *(replace(best, found=replace(best.found, fit=x)) for x in fits[1:])]
    comparison = target.compare([best.solution, *(x.as_rival(best) for x in units[1:])], -costs / 2)
    notes = (*as_findings(sweep.notes), *best.notes())
    around = alone(target, comparison, best.swept, best.shown, best.checks(located, limit), notes)
    around = around._replace(
        return_loss=lambda values: target.metrics.return_loss(best.after(values), best.matrix),
        ports=best.solution.sight.ports,
        modelled=best.least_margin,
    )
    advice = advise(target, comparison, around)
    if not advice.passed:
        return replace(advice, _memory=known)
    doubt, steps = (
        _STILL**2 * np.eye(len(target.unknowns.nominal)),
        changes_of(target, comparison, advice.steps),
    )
    beliefs = (
        Belief(target.unknowns.pack(x.state), doubt, float(c)) for x, c in zip(fits, costs, strict=True)
    )
    return replace(advice, _memory=Memory(target.unknowns, tuple(beliefs), around.ports, 0.0, False, steps))


def _advised(memory: Memory) -> Array:
    """What the last steps were to add to each unknown. A coupling's entry is about the whole coupling."""
    unknowns, moves = memory.unknowns, np.zeros(len(memory.unknowns.nominal))
    signs = np.sign(gather(unknowns.target.values, unknowns.entries))
    signs[: unknowns.target.order] = 1
    moves[unknowns.screws] = memory.steps.sum(axis=0) * signs
    return moves


def _orders(located: Located, target: TuningTarget, memory: Memory | None) -> tuple[list[FilterFit], Array]:
    """The fits of the likeliest orders of the cavities, and by what χ² each trails the first."""
    line, nominal = target.unknowns.matrix, Cavities.of(target.matrix.values)
    model = NotchModel.of(located.samples.thinned(POINTS), located.state, LINE)
    model, starts = (
        replace(model, lengths=nominal.lengths[1:]),
        line_starts(located.state, nominal, _DETUNING),
    )
    starts = starts[:_TRIED]
    if memory:
        moves = _advised(memory)
        doubts = _STILL + _HAND * abs(moves[target.unknowns.resonators])
        for expected in (belief.x + each for belief in memory.beliefs for each in (moves, 0)):
            starts += line_starts(located.state, Cavities.of(line.unpack(expected)[0]), doubts)[:2]
    fits = _distinct([model.at(start) for start in starts])
    fits = _distinct(sorted((model.polish(x.state, tolerance=1e-2) for x in fits), key=lambda x: x.squares))
    errors = np.array([max(fit.misfit.excess, fit.misfit.chance) for fit in fits])
    costs = INDEPENDENT * np.log(errors / errors.min()) + [
        _prior_chi_square(x, nominal, memory) for x in fits
    ]
    ranks = np.argsort(costs)[:_KEPT]
    return [fits[k] for k in ranks], costs[ranks] - costs.min()


def _distinct(fits: list[FilterFit]) -> list[FilterFit]:
    """The first of each order of the cavities."""
    kept: list[FilterFit] = []
    for fit in fits:
        size = fit.model.matrix.size
        kept += [fit] * all(abs(fit.x[:size] - x.x[:size]).max() > ALIKE for x in kept)
    return kept


def _prior_chi_square(fit: FilterFit, nominal: Cavities, memory: Memory | None) -> float:
    """The χ² of some cavities against the target's, or against the likeliest of those of the last sweep."""
    own = Cavities.of(fit.state.values)
    if memory is None:
        lengths = np.sin(own.lengths - nominal.lengths)[1:] / LENGTH_SPREAD
        couplings = (own.couplings / nominal.couplings - 1) / _COUPLING
        return float(lengths @ lengths + couplings @ couplings) + surprise(
            (own.offsets - nominal.offsets) / _DETUNING
        )
    unknowns, moves, costs = memory.unknowns, _advised(memory)[memory.unknowns.screws], []
    for x, _, before, _ in memory.beliefs:
        change = fit.x[unknowns.screws] - x[unknowns.screws]
        made = np.minimum(abs(change - moves) / (_STILL + _HAND * abs(moves)), abs(change) / _STILL)
        lengths = np.sin(own.lengths - Cavities.of(unknowns.matrix.unpack(x)[0]).lengths)[1:] / _STILL
        losses = (fit.state.damping - x[unknowns.dampings]) / (_SAME_Q * x[unknowns.dampings] + _STILL**2)
        costs.append(before + surprise(np.r_[made, lengths, losses]))
    return min(costs)


@dataclass(frozen=True, eq=False)
class _Unit:
    """The cavities in one order."""

    target: TuningTarget
    data: Measurement
    found: WeightedFit

    @property
    def state(self) -> Filter:
        return self.found.fit.state

    @property
    def x(self) -> Array:
        return self.found.fit.x[: self.target.unknowns.matrix.size]

    @cached_property
    def matrix(self) -> CouplingMatrix:
        """With the target's reference planes and signs."""
        like = self.target.matrix
        values = moved(self.state, -Cavities.of(like.values).lengths[0]).values
        quality = q_from_damping(self.state.damping, like.band)
        return CouplingMatrix(values * sign_flips(values, like.values), like.f0, like.bw, unloaded_q=quality)

    @cached_property
    def per_unknown(self) -> Array:
        """The change of each of the target's entries for a unit change of its screw's unknown."""
        order, screws = self.matrix.order, self.target.unknowns.screws
        couplings = gather(self.matrix.values, self.target.entries[order:])
        return np.r_[np.ones(order), couplings / self.x[screws[order:]]]

    @cached_property
    def aim(self) -> Aim:
        held, loss = np.zeros(len(self.target.entries), bool), self.state.extensions[:, LOSS].sum()
        return Aim(self.target.unknowns, self.target.limits, self.x, held, None, DB_PER_NEPER * float(loss))

    @cached_property
    def _return_loss(self) -> float:
        return self.target.limits.return_loss(self.target.goal(self.matrix))

    @cached_property
    def solution(self) -> Solution:
        target, aim, fit, size = self.target, self.aim, for_errors(self.found), len(self.x)
        goal, covariance = aim.best(self._return_loss), fit.posterior(fit.prior(firm=True)).covariance
        errors = np.sqrt(np.einsum("ei,ij,ej->e", aim.transfer, covariance[:size, :size], aim.transfer))
        errors = mark_undetermined(errors) * abs(self.per_unknown)
        deltas = np.where(
            np.isinf(errors), np.nan, (self.x - goal)[target.unknowns.screws] * self.per_unknown
        )
        order, ports = self.matrix.order, tuple(fit.model.samples.reflections)
        sight = Sight(np.zeros(order, bool), errors[:order], ports)
        values = self.matrix.values - scatter(np.nan_to_num(deltas), target.entries, order)
        reach = float(aim.margins(goal, self._return_loss).min())
        matrix = replace(self.matrix, uncertainty=scatter(errors, target.entries, order))
        return Solution(matrix, self.matrix, values, aim, deltas, errors, sight, reach)

    def as_rival(self, best: "_Unit") -> Solution:
        """The `best` one's solution with this order's errors, by the closest response alone."""
        own, other = ((x.x - x.aim.closest)[self.target.unknowns.screws] for x in (self, best))
        return best.solution._replace(deltas=best.solution.deltas + (own - other) * best.per_unknown)

    def after(self, values: Array) -> Array:
        """The unit's values, once its screws have been turned until their entries are those of `values`."""
        return adjusted(
            self.matrix, self.target.entries, gather(values - self.matrix.values, self.target.entries)
        )

    def least_margin(self, values: Array) -> float:
        x, changes = self.x.copy(), gather(values - self.matrix.values, self.target.entries)
        x[self.target.unknowns.screws] += changes / self.per_unknown
        return float(self.aim.margins(x, self._return_loss).min())

    @cached_property
    def shown(self) -> Sweep:
        """The part of the sweep that was fitted, or that has limits."""
        spans = *self.found.fit.model.samples.span, *self.target.limits.span
        return replace(self.data, entries=ALL_ENTRIES).part(min(spans), max(spans))

    @property
    def swept(self) -> float:
        """The sweep's return loss without its noise and its cables' loss."""
        samples = FilterSamples.of(self.shown, self.matrix.band, self.data.entries)
        return bare_return_loss(samples, self.state, self.target)

    def checks(self, located: Located, limit: float) -> tuple[Check, ...]:
        """That the sweep is of such cavities, and shows as many as the target has."""
        order, seen, fit = self.matrix.order, located.orders.shown, self.found.fit
        cause = "No filter of {order:#resonator} on a through line has this response, however it is tuned."
        advice = "Check the analyser's calibration, and that the sweep and the target are of one filter."
        wrong = Finding("sweep-against-target", cause, advice, order=order)
        found = [
            Check("matrix against data", fit.plain.excess / fit.model.samples.peak, limit, "rms |ΔS|", wrong)
        ]
        if seen != order:
            cause = "The sweep shows {seen:#resonator}, and the target has {order}."
            advice = "Widen the span until it holds every notch, and check {arg.target}."
            wrong = Finding("notches-against-target", cause, advice, seen=seen, order=order)
            found.append(Check("order against data", abs(seen - order), 0, "resonators", wrong))
        return tuple(found)

    def notes(self) -> list[Finding]:
        cause = (
            "Each resonator is a cavity, counted from port 1. Its frequency is that of its notch, and its "
            "coupling to S or L is its coupling to the line. The lines between the cavities get no advice."
        )
        return [
            Finding("cavities-on-a-line", cause),
            *(x for x in self.data.notes if x.code != "not-measured"),
        ]
