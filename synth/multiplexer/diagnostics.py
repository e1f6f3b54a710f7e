"""Whether a fit is to be believed: its checks, and the notes that the user should have with it.

The error of the fit does not show a wrong order. A flexible junction can stand in for a missing resonator,
and a spare resonator can hide behind a very strong coupling. Either way the data are met, and the couplings
next to the junction are wrong, so each of the two has a check of its own.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.check import NO_ADVICE, Check
from synth.data.findings import Call, Finding
from synth.multiplexer.fit import MultiplexerFit
from synth.multiplexer.model import KnownJunction, Multiplexer
from synth.multiplexer.plan import MOST_RESONATORS, Plan, chebyshev_plan
from synth.multiplexer.result import Channel, undetermined_names
from synth.multiplexer.search import best_minimum, first_guess
from synth.multiplexer.selection import JointFit, with_best_junction

_MODEL_ERROR = 8e-4  # An rms error beyond the noise that is less, below −60 dB, is not worth a note.
# As multiples of the nominal couplings. A built filter's stay below the first, while a spare resonator's is
# usually over 2. A resonator that a trial has added must stay below the second, to count as really there.
_STRONGEST, _NATURAL = 1.6, 1.3
_SUSPECT_DELAY = 1.0  # In radians for each unit of Ω: half of the delay that a resonator adds.
_NO_COUPLING = 1e-6  # The square of a coupling that is as good as none, which guards a division.
_AS_GOOD = 2.0  # A longer filter may leave this multiple of the rms error, since its junction is stiffer.
_ATTEMPTS = 3  # Starts for a trial of a longer filter. They are few, since a right order has to pay for them.


def data_checks(fit: MultiplexerFit, limit: float, advice: Finding) -> list[Check]:
    """Each channel's error, against `limit` beside the noise. The worst channel carries the advice."""
    noise = fit.misfit.noise * np.sqrt(np.mean(fit.samples.weights**2))  # Before directions are averaged.
    ceiling, errors = float(np.hypot(limit, noise)), fit.channel_errors().tolist()
    return [
        Check(
            f"port {plan.port} against data",
            error,
            ceiling,
            "complex rms",
            advice.about("", port=plan.port) if error == max(errors) else NO_ADVICE,
        )
        for plan, error in zip(fit.layout.plans, errors, strict=True)
    ]


def order_checks(joint: JointFit, errors: Sequence[Array]) -> list[Check]:
    """That no channel has a resonator too many or too few, and that the data determine its outer part."""
    plans, ratios = joint.best.layout.plans, _overcoupling(joint.best.multiplexer)
    short = _short_of_a_resonator(joint.direct)
    spare_port, short_ports = plans[np.argmax(ratios)].port, [plans[k].port for k in np.flatnonzero(short)]
    cures = _order_cures(plans, short.astype(int) - (ratios > _STRONGEST))
    spare = Finding(
        "channel-order-too-high",
        "The order of port {port} is likely too high, or its bandwidth too narrow.",
        "Try {cure}, or check {arg.bw}." if cures else "",
        *cures,
        port=spare_port,
    )
    missing = Finding(
        "channel-order-too-low",
        "The order of port {ports} is likely too low: one more resonator fits.",
        "Try {cure}." if cures else "",
        *cures,
        ports=short_ports,
    )
    left_open = [
        int(np.triu(np.isinf(error[np.ix_(~plan.inner, ~plan.inner)])).sum())
        for plan, error in zip(plans, errors, strict=True)
    ]
    vague = Finding(
        "channel-not-determined",
        "The data do not determine port {port}: its order may be too high, its topology too rich, or the "
        "sweep too noisy.",
        port=plans[np.argmax(left_open)].port,
    )
    return [
        Check("spare resonators", float(ratios.max()), _STRONGEST, "coupling over usual", spare),
        Check("missing resonators", len(short_ports), 0, "count", missing if short_ports else NO_ADVICE),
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


def _order_cures(plans: Sequence[Plan], changes: Array) -> list[Call]:
    """The call with all the orders changed at once, unless a target or a topology rules that out."""
    orders = [plan.order + change for plan, change in zip(plans, changes.tolist(), strict=True)]
    return [Call(order=orders)] if changes.any() and all(map(Plan.allows, plans, orders)) else []


def _overcoupling(multiplexer: Multiplexer) -> Array:
    """For each channel, the largest ratio of a coupling to the strongest nominal one at the same nodes."""
    ratios = []
    for plan, matrix in zip(multiplexer.layout.plans, multiplexer.matrices(), strict=True):
        usual = abs(plan.nominal.values - np.diag(plan.nominal.values.diagonal())).max(axis=0)
        ratios.append(np.triu(abs(matrix.values) / np.maximum.outer(usual, usual), 1).max())
    return np.array(ratios)


def _short_of_a_resonator(fit: MultiplexerFit) -> Array:
    """Which channels fit as well with one more resonator, coupled as resonators usually are."""
    plans, delays = fit.layout.plans, _extra_delays(fit.multiplexer)
    none = np.zeros(len(plans), bool)
    if fit.near_noise and len(fit.multiplexer.junction.terms) <= 1:  # This junction stores no energy.
        return none
    suspects = (delays > _SUSPECT_DELAY) & [plan.order < MOST_RESONATORS for plan in plans]
    worst = suspects & (delays == delays.max())
    for chosen in dict.fromkeys(tuple(mask) for mask in (worst, suspects) if mask.any()):
        longer = _with_more_resonators(fit, chosen)
        natural = (_overcoupling(longer.multiplexer) < _NATURAL) & chosen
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
