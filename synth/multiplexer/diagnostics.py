"""Whether a fit is to be believed: its checks, and the notes that the user should have with it.

The error of the fit does not show a wrong order. A flexible junction can stand in for a missing resonator,
and a spare resonator can hide behind a very strong coupling, or a very weak one. Either way the data are met,
and the couplings next to the junction are wrong, so each of the two has a check of its own.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.check import NO_ADVICE, Check
from synth.data.findings import Call, Finding
from synth.estimation.agreement import port_check, signal_size, stop_band_check
from synth.estimation.port_extension import TERMS
from synth.estimation.weighting import ErrorModel, with_samples
from synth.multiplexer.estimate import Estimate, stop_band_errors
from synth.multiplexer.fit import MultiplexerFit
from synth.multiplexer.junction import KnownJunction, UnknownJunction
from synth.multiplexer.model import Extra, Multiplexer
from synth.multiplexer.plan import MOST_RESONATORS, Plan, chebyshev_plan
from synth.multiplexer.result import Channel, undetermined_names
from synth.multiplexer.search import best_minimum, first_guess
from synth.multiplexer.selection import Selection, with_best_junction

_MODEL_ERROR = 8e-4  # An rms error beyond the noise that is less, below −60 dB, is not worth a note.
# As multiples of the nominal couplings. A built filter's stay below the first, while a spare resonator's is
# usually over 2. A resonator that a trial has added must stay below the second, to count as really there.
_STRONGEST, _NATURAL = 1.6, 1.3
_WEAKEST = 0.25  # A resonator that hangs on a smaller share of the nominal coupling is no part of the filter.
_SUSPECT_DELAY = 1.0  # In radians for each unit of Ω: half of the delay that a resonator adds.
_NO_COUPLING = 1e-6  # The square of a coupling that is as good as none, which guards a division.
_AS_GOOD = 2.0  # A longer filter may leave this multiple of the rms error, since its junction is stiffer.
_ATTEMPTS = 3  # Starts for a trial of a longer filter. They are few, since a right order has to pay for them.
_NARROW = 0.2  # The share of its centre up to which a band is a coupling matrix's own ground.
# How to word a cure that was seen to pass, by what it changes and what it leaves out.
_TRY = {
    "": "",
    "order": "Try {cure}, which passes.",
    "topology": "Leave out {arg.topology}: the folded form passes.",
    "order topology": "Try {cure} without {arg.topology}, which passes.",
    "band": "Leave out {arg.f0}, {arg.bw} and any {arg.topology}: what is then found passes.",
    "order band": "Try {cure} without {arg.f0}, {arg.bw} and any {arg.topology}, which passes.",
}


def data_checks(fit: MultiplexerFit, expected: ErrorModel, limit: float, advice: Finding) -> list[Check]:
    """Each channel's rms error, against `limit` beside the noise. The worst channel carries the advice.

    The limit shrinks with a channel's signal, so that a lossy channel is held to the same share of it.
    """
    plain = with_samples(fit, expected.samples)
    noise = plain.misfit.noise * np.sqrt(np.mean(fit.samples.weights**2))  # Before directions are averaged.
    errors, checks = fit.channel_errors().tolist(), []
    for k, (plan, error) in enumerate(zip(fit.layout.plans, errors, strict=True), 1):
        own = (plain.samples.row == k) & np.isin(plain.samples.column, (0, k))
        ceiling = float(np.hypot(limit * signal_size(expected, plain.error * own), noise))
        checks.append(Check(f"port {plan.port} against data", error, ceiling, "complex rms"))
    worst = int(np.argmax([check.value / check.limit for check in checks]))
    checks[worst] = replace(checks[worst], advice=advice.about("", port=fit.layout.plans[worst].port))
    return checks


def misfit_cause(
    fit: MultiplexerFit, tried: Sequence[Sequence[int]], cures: Sequence[Call], sweeps: int
) -> Finding:
    """Why a fit misses the data, given the orders that were `tried` and any `cures` that passed."""
    widest = max(fit.layout.plans, key=lambda plan: plan.band.fractional)
    if cures or widest.designed:
        cause = "The order, the band or the topology is likely wrong, for this channel or a neighbour."
        return Finding("channel-misfit", cause, _TRY[_kind(cures)], *cures)
    orders = "; ".join(",".join(map(str, each)) for each in dict.fromkeys(map(tuple, tried)))
    return Finding(
        "channel-misfit" if widest.band.fractional < _NARROW else "channels-too-wide",
        "No filters were found that meet the data, with the orders {orders}. "
        + (
            "A channel may be far out of tune, or the junction may have resonances of its own."
            if widest.band.fractional < _NARROW
            else "The widest band is {percent:.0f} % of its centre. Over so wide a band, couplings, losses "
            "and the junction change more than coupling matrices on a smooth junction can follow."
        ),
        "Give the designs with {arg.target}, or use {function.fit} for a model of the whole.",
        *[Call("fit")] * (sweeps == 1),
        orders=orders,
        percent=100 * widest.band.fractional,
    )


def measurement_checks(estimate: Estimate, ports: Sequence[int], cures: Sequence[Call]) -> list[Check]:
    """The error in dB of the worst channel's stop band, and whether the ports' terms are physical."""
    fit, errors = estimate.fit, stop_band_errors(estimate.fit, estimate.expected)
    advice = Finding(
        "channel-stop-band-misfit",
        "The filter of port {port} misses its stop band, so it likely has couplings outside its topology.",
        _TRY[_kind(cures)],
        *cures,
        port=fit.layout.plans[np.argmax(errors)].port,
    )
    terms = fit.extensions[np.argsort(ports)]
    mismatch, bandwidth = (
        terms[:, TERMS:] if fit.model.mismatched else None,
        min(x.bw for x in fit.layout.bands),
    )
    return [
        stop_band_check(max(errors), advice),
        port_check(fit.samples.extensions(terms), mismatch=mismatch, bandwidth=bandwidth),
    ]


class Orders(NamedTuple):
    """For each channel, the `ratios` of its oddest coupling, and whether it is `short` of a resonator."""

    ratios: Array
    short: Array

    @classmethod
    def of(cls, selection: Selection) -> "Orders":
        """What a fit that meets the data says of the orders."""
        return cls(_oddness(selection.best.multiplexer), _short_of_a_resonator(selection))

    @property
    def changes(self) -> Array:
        """What to add to each order."""
        return self.short.astype(int) - (self.ratios > _STRONGEST)

    def checks(self, estimate: Estimate, cures: Sequence[Call]) -> list[Check]:
        """That no channel has a resonator too many or too few, and that the data determine its outer part."""
        plans, advice = estimate.fit.layout.plans, _TRY[_kind(cures)]
        cause = "The order of port {port} is likely too high, or its bandwidth too narrow."
        spare = Finding(
            "channel-order-too-high", cause, advice, *cures, port=plans[np.argmax(self.ratios)].port
        )
        short, advice = [plans[k].port for k in np.flatnonzero(self.short)], _TRY[_kind(cures)]
        cause = "The order of port {ports} is likely too low: one more resonator fits."
        missing = Finding("channel-order-too-low", cause, advice, *cures, ports=short)
        left_open = [
            int(np.triu(np.isinf(error[np.ix_(~plan.inner, ~plan.inner)])).sum())
            for plan, error in zip(plans, estimate.errors, strict=True)
        ]
        vague = Finding(
            "channel-not-determined",
            "The data do not determine port {port}: its order may be too high, its topology too rich, or the "
            "sweep too noisy.",
            _TRY[_kind(cures)],
            *cures,
            port=plans[np.argmax(left_open)].port,
        )
        return [
            Check("spare resonators", float(self.ratios.max()), _STRONGEST, "coupling over usual", spare),
            Check("missing resonators", len(short), 0, "count", missing if short else NO_ADVICE),
            Check("open entries", sum(left_open), 0, "count", vague),
        ]


def fit_notes(fit: MultiplexerFit, channels: Sequence[Channel]) -> Iterator[Finding]:
    """What is undetermined, and what else limits the answer."""
    for channel in channels:
        if names := undetermined_names(channel):
            cause = "Undetermined on port {port}: {entries}."
            yield Finding("undetermined-on-port", cause, port=channel.port, entries=names)
    junction = fit.multiplexer.junction
    if not isinstance(junction, KnownJunction):
        yield Finding(
            "junction-hides-resonator",
            "The junction hides the resonator next to it, and their coupling: the values given for those are "
            + ("the target's" if fit.layout.plans[0].designed else "a Chebyshev filter's")
            + ", not measured.",
            "Give {arg.junction} to determine them.",
        )
    elif not junction.flush:
        yield Finding(
            "arm-lines-fitted",
            "The filters do not start at the junction's reference planes, so a line was fitted on each arm.",
        )
    if isinstance(junction, UnknownJunction) and junction.lossy:
        cause = "The junction has loss, which was fitted. Part of it may be the last resonators'."
        yield Finding("lossy-junction", cause)
    if Extra.LEAKAGE in fit.layout.extras:
        yield Finding(
            "channel-leakage", "The stop bands show leakage, which each matrix holds as a coupling S-L."
        )
    if Extra.DISPERSION in fit.layout.extras:
        yield Finding(
            "channel-dispersion", "The stop bands are met only with dispersion, which the matrices hold."
        )
    if not fit.near_noise and fit.misfit.excess > _MODEL_ERROR:
        yield Finding(
            "multiplexer-model-error",
            "The model misses the data by {excess:.2g} rms beyond the noise, as it does with stray or "
            "dispersive couplings. The standard errors allow for that.",
            excess=fit.misfit.excess,
        )


def solutions_note(plan: Plan) -> Finding:
    """What to say of a channel whose topology has several solutions that fit alike."""
    return Finding(
        "channel-has-several-solutions",
        "Several matrices of the topology of port {port} have the same response: "
        + ("this is the nearest to the target." if plan.designed else "the errors span them."),
        "" if plan.designed else "Give {arg.target} to pick one.",
        port=plan.port,
    )


def _kind(cures: Sequence[Call]) -> str:
    """The key in `_TRY` that describes the first of some cures."""
    names = cures[0].arguments.keys() if cures else set()
    dropped = "band" if names & {"f0", "bw"} else "topology" if "topology" in names else ""
    return " ".join(filter(None, ["order" * ("order" in names), dropped]))


def _oddness(multiplexer: Multiplexer) -> Array:
    """For each channel, how far its couplings are from the nominal ones, as a ratio.

    It is the largest ratio of a coupling to the strongest nominal one at the same nodes. But a spare
    resonator may also hide by not being coupled at all, so a link far below the nominal counts too.
    """
    ratios = []
    for plan, matrix in zip(multiplexer.layout.plans, multiplexer.matrices(), strict=True):
        usual = abs(plan.nominal.values - np.diag(plan.nominal.values.diagonal())).max(axis=0)
        strongest = np.triu(abs(matrix.values) / np.maximum.outer(usual, usual), 1).max()
        link = max(_weakest_link(matrix.values) / _weakest_link(plan.nominal.values), _WEAKEST / 10)
        ratios.append(max(strongest, _STRONGEST * _WEAKEST / link))
    return np.array(ratios)


def _weakest_link(values: Array) -> float:
    """The weakest coupling that is needed to join all the nodes."""
    return float(-minimum_spanning_tree(-np.triu(abs(values) + _NO_COUPLING, 1)).data.max())


def _short_of_a_resonator(selection: Selection) -> Array:
    """Which channels fit as well with one more resonator, coupled as resonators usually are."""
    fit = selection.plain
    plans, delays = fit.layout.plans, _extra_delays(selection.best.multiplexer)
    none = np.zeros(len(plans), bool)
    if fit.near_noise and len(fit.multiplexer.junction.terms) <= 1:  # This junction stores no energy.
        return none
    suspects = (delays > _SUSPECT_DELAY) & [plan.order < MOST_RESONATORS for plan in plans]
    worst = suspects & (delays == delays.max())
    for chosen in dict.fromkeys(tuple(mask) for mask in (worst, suspects) if mask.any()):
        longer = _with_more_resonators(fit, chosen)
        natural = (_oddness(longer.multiplexer) < _NATURAL) & chosen
        if longer.rms < _AS_GOOD * fit.rms and natural.any():
            return natural
    return none


def _extra_delays(multiplexer: Multiplexer) -> Array:
    """For each channel, the delay at its junction end beyond the nominal, in radians for each unit of Ω.

    A fit may put it in the junction, where it is the diagonal of j Jᴴ dJ/dΩ, or in the last resonator, whose
    delay of about 2 grows as the square of the weakening of its couplings.
    """
    lowpass, step = np.linspace(-1, 1, 41, retstep=True)
    delays = []
    for k, (plan, matrix) in enumerate(zip(multiplexer.layout.plans, multiplexer.matrices(), strict=True)):
        column = multiplexer.junction_response(plan.band.frequency(lowpass))[:, k + 1]
        usual, found = (np.sum(x.values[-2, :-2] ** 2) for x in (plan.nominal, matrix))
        in_junction = -np.angle(np.vdot(column[:-1], column[1:])) / step
        delays.append(in_junction + 2 * (usual / max(found, _NO_COUPLING) - 1))
    return np.array(delays)


def _with_more_resonators(fit: MultiplexerFit, chosen: tuple[bool, ...]) -> MultiplexerFit:
    plans = tuple(
        _longer(plan) if more else plan for plan, more in zip(fit.layout.plans, chosen, strict=True)
    )
    junction = fit.multiplexer.junction
    known = junction if isinstance(junction, KnownJunction) else None
    guess = first_guess(replace(fit.layout, plans=plans), fit.samples, known)
    return with_best_junction(best_minimum(guess, attempts=_ATTEMPTS).linear)


def _longer(plan: Plan) -> Plan:
    """The plan with one more resonator next to the junction, to which cross couplings may move."""
    order = plan.order + 1
    crossing = [(i, order) for i, j in plan.topology.couplings if j == order - 1 and 0 < i < j - 1]
    topology = Topology(order, (*plan.topology.couplings, *crossing, (order, order + 1)))
    return chebyshev_plan(plan.port, topology, plan.band.f0, plan.band.bw)
