"""Residual diagnostics: a fit's checks against the data, and the notes for the user."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from synth.coupling.matrix import undetermined_names
from synth.data.arrays import decibels
from synth.data.check import Check
from synth.data.findings import Call, Finding
from synth.estimation.agreement import mismatch_sizes, port_check, signal_size, stop_band_check
from synth.estimation.model import LEAST_NOISE
from synth.estimation.port_extension import TERMS
from synth.estimation.weighting import ErrorModel, with_samples
from synth.multiplexer.estimate import Estimate, stop_band_errors
from synth.multiplexer.fit import MultiplexerFit
from synth.multiplexer.junction import KnownJunction, UnknownJunction
from synth.multiplexer.model import Extra
from synth.multiplexer.plan import Plan
from synth.multiplexer.result import Channel
from synth.multiplexer.selection import HOPELESS

_MODEL_ERROR = 8e-4  # An rms error beyond the noise that is less, below −60 dB, is not worth a note.
_NARROW = 0.2  # The share of its centre up to which a band suits a coupling matrix.
# A reflection shows a resonance where it falls below the first, as a share of its usual level, beyond the
# second |Ω| of every band that the port sees. A channel's own skirts have risen further by then.
_DIP, _OUTSIDE = 0.7, 1.6


def data_checks(fit: MultiplexerFit, expected: ErrorModel, limit: float, advice: Finding) -> list[Check]:
    """Each channel's rms error, against `limit` beside the noise. The worst channel carries the advice.

    The limit shrinks with a channel's signal, so that a lossy channel is held to the same share of it.
    """
    plain = with_samples(fit, expected.samples)
    noise = plain.misfit.noise * np.sqrt(np.mean(fit.samples.weights**2))  # Before directions are averaged.
    errors, checks = fit.channel_errors().tolist(), []
    for k, (plan, error) in enumerate(zip(fit.layout.plans, errors, strict=True), 1):
        own = (plain.samples.row == k) & np.isin(plain.samples.column, (0, k))
        # The noise is added so that only this channel's entries count, even if they are met exactly.
        size = signal_size(expected, own * np.hypot(abs(plain.error), expected.noise + LEAST_NOISE))
        ceiling = float(np.hypot(limit * size, noise))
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
        return with_tried_cures(Finding("channel-misfit", cause, "Check them against the design."), cures)
    orders = "; ".join(",".join(map(str, each)) for each in dict.fromkeys(map(tuple, tried)))
    return Finding(
        "channel-misfit" if widest.band.fractional < _NARROW else "channels-too-wide",
        "No filters were found that fit the data, with the orders {orders}. "
        + (
            "A channel may be far out of tune, or the junction may have resonances of its own."
            if widest.band.fractional < _NARROW
            else "The widest channel has a fractional bandwidth of {percent:.0f} %. Over so wide a band, the "
            "couplings, the losses and the junction vary more with frequency than the model allows."
        ),
        "Give the designs with {arg.target}, or use {function.fit} for a model of the whole multiplexer.",
        *[Call("fit")] * (sweeps == 1),
        orders=orders,
        percent=100 * widest.band.fractional,
    )


def measurement_checks(estimate: Estimate, ports: Sequence[int], cures: Sequence[Call]) -> list[Check]:
    """The error in dB of the worst channel's stopband, and whether the ports' terms are physical."""
    fit, errors = estimate.fit, stop_band_errors(estimate.fit, estimate.expected)
    advice = Finding(
        "channel-stop-band-misfit",
        "The model of port {port} misses the measured rejection, so that filter likely has couplings outside "
        "its topology, or to a neighbouring channel.",
        "Check the topology, and do not rely on the model in the stopband.",
        port=fit.layout.plans[np.argmax(errors)].port,
    )
    terms = fit.extensions[np.argsort(ports)]
    mismatch = terms[:, TERMS:] if fit.model.mismatched else None
    bandwidth = min(band.bw for band in fit.layout.bands)
    return [
        stop_band_check(max(errors), with_tried_cures(advice, cures)),
        port_check(fit.samples.extensions(terms), mismatch=mismatch, bandwidth=bandwidth),
    ]


def fit_notes(fit: MultiplexerFit, channels: Sequence[Channel]) -> Iterator[Finding]:
    """What is undetermined, and what else limits the answer."""
    for channel in channels:
        if names := undetermined_names(channel.matrix):
            cause = "Undetermined on port {port}: {entries}."
            yield Finding("undetermined-on-port", cause, port=channel.port, entries=names)
    junction = fit.multiplexer.junction
    if not isinstance(junction, KnownJunction):
        yield Finding(
            "junction-hides-resonator",
            "The resonator next to the junction, and its coupling to it, cannot be separated from an unknown "
            "junction. The files give "
            + ("the target's values" if fit.layout.plans[0].designed else "a Chebyshev filter's values")
            + " for them, which are not measured.",
            "Give {arg.junction} to determine them.",
        )
    elif not junction.flush:
        yield Finding(
            "arm-lines-fitted",
            "The filters do not start at the junction's reference planes, so a line was fitted on each arm.",
        )
    if isinstance(junction, UnknownJunction) and junction.lossy:
        cause = "The junction has loss, which was fitted. Part of it may belong to the resonators next to it."
        yield Finding("lossy-junction", cause)
    if fit.model.mismatched:
        cause = "A port mismatch of up to |Γ| = {size:.1g} was fitted separately, and is not in the matrices."
        yield Finding("multiplexer-mismatch", cause, size=max(mismatch_sizes(fit.extensions[:, TERMS:])))
    if Extra.LEAKAGE in fit.layout.extras:
        yield Finding(
            "channel-leakage",
            "The measured rejection shows leakage, so each matrix includes a source-load coupling S-L.",
        )
    if Extra.DISPERSION in fit.layout.extras:
        yield Finding(
            "channel-dispersion",
            "The measured rejection shows dispersion of the couplings, so the matrices include it.",
        )
    if not fit.near_noise and _MODEL_ERROR < fit.misfit.excess < HOPELESS:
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
        + ("this is the nearest to the target." if plan.designed else "the standard errors cover them all."),
        "" if plan.designed else "Give {arg.target} to pick one.",
        port=plan.port,
    )


def with_tried_cures(found: Finding, cures: Sequence[Call]) -> Finding:
    """A cause, with the calls that were seen to pass as its advice."""
    if not cures:
        return found
    names = cures[0].arguments.keys()
    advice = "Try {cure}" if "order" in names else "Try again"
    if names & {"f0", "bw"}:
        advice += " without {arg.f0}, {arg.bw} and any {arg.topology}"
    elif "topology" in names:
        advice += " without {arg.topology}"
    return found.with_advice_of(Finding("settings-that-pass", "", advice + ", which passes.", *cures))


def stray_resonances(fit: MultiplexerFit, ports: Sequence[int]) -> Iterator[Finding]:
    """The deepest dip in each port's reflection outside its bands, which no channel in tune can make."""
    for k, port in enumerate(ports):
        trace, bands = fit.samples.trace(k, k), fit.layout.bands[k - 1 : k] or fit.layout.bands
        outside = np.all([abs(band.lowpass(trace.frequency)) > _OUTSIDE for band in bands], axis=0)
        level = abs(trace.values[outside])
        if len(level) and level.min() < _DIP * np.median(level):
            yield Finding(
                "resonance-outside-bands",
                "Port {port} has a resonance at {place:.3Hz}, outside the passbands, where its reflection "
                "dips to {level_db:.1f} dB. The model cannot represent a trap or a spurious mode.",
                port=port,
                place=float(trace.frequency[outside][np.argmin(level)]),
                level_db=float(decibels(level.min())),
            )
