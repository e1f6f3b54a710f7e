"""A technician who follows the advice at a notch, pass-reject or dual-band filter."""

from dataclasses import replace

import numpy as np
from extraction import notches

import synth
from synth.data.mask import Specification
from synth.tuning.arriving import ArrivingFilter

F0 = notches.F0
MASKS = {
    "dual-band": (
        [(1900e6, 1920e6, 2), (1960e6, 1980e6, 2)],
        [(1800e6, 1880e6, 30), (1935e6, 1945e6, 25), (2000e6, 2100e6, 30)],
    ),
    "band-stop": ([(925e6, 940e6, 1), (960e6, 975e6, 1)], [(948e6, 952e6, 40)]),
}


def design(kind):
    passes, stops = MASKS[kind]
    return synth.design(pass_bands=passes, stop_bands=stops, return_loss=15, unloaded_q=3500)


def least_margin(response, limits):
    """In dB, from the filter's own response at many points."""
    f = limits.mask.frequencies(301)
    s = abs(response(f))
    passing = np.any([(f >= x.low) & (f <= x.high) for x in limits.mask.passes], axis=0)
    matched = -20 * np.log10(s[passing][:, [0, 1], [0, 1]].max()) - limits.return_loss
    return min(matched, *limits.mask.margins(f, s[:, 1, 0]))


def tune_entries(target, seed, bandwidths=0.3, most=8):
    """The sweeps until "Tuned", or None, and the true margin, for a unit with a screw on each entry."""
    unit, advice = ArrivingFilter.of(target, bandwidths, np.random.default_rng(seed)), None
    limits = target.specification
    for count in range(1, most + 1):
        f = np.linspace(0.999 * limits.mask.edges[0], 1.001 * limits.mask.edges[-1], 801)
        device = notches.Device(target.order, f, unit.matrix.response(f))
        advice = synth.tune(notches.measured(device, seed, noise=1e-4, count=count), target, start=advice)
        if advice.tuned:
            return count, least_margin(unit.matrix.response, limits)
        for step in advice.steps:
            unit.turn(step.entry, step.change)
    return None, least_margin(unit.matrix.response, limits)


def ideal_target(circuit, f, passes, stops, slack, **options):
    """The matrix of an ideal circuit, with limits that it keeps by some `slack` in dB."""
    matrix = synth.extract(synth.Sweep(f, circuit.response(f)), **options).matrix
    worst = [-20 * np.log10(abs(circuit.response(np.linspace(*x, 301))).max(axis=0)) for x in passes + stops]
    return_loss = min(x[0, 0] for x in worst[: len(passes)]) - slack
    limits = Specification.of(
        return_loss, [(*x, 3) for x in passes], [(*x, min(worst[-1][1, 0] - slack, 70)) for x in stops]
    )
    return synth.CouplingMatrix(
        matrix.values, matrix.f0, matrix.bw, unloaded_q=matrix.unloaded_q, specification=limits
    )


def tune_circuit(unit, target, f, seed, most=8, one_path=False):
    """The same for cavities on real lines. A coupling is set through its notch's width."""
    rng, advice = np.random.default_rng([seed, 7]), None
    for count in range(1, most + 1):
        device = notches.Device(target.order, f, unit.response(f))
        sweep = notches.measured(device, seed, count=count, one_path=one_path)
        advice = synth.tune(sweep, target, start=advice)
        if advice.tuned:
            return count, least_margin(unit.response, target.specification)
        for step in advice.steps:
            (i, j), change = step.entry, step.change * rng.uniform(0.9, 1.1)
            if i == j:
                unit = notches.detuned(unit, i - 1, frequency=-change * target.bw / 2)
            elif not unit.across:
                unit = notches.detuned(
                    unit, (i or j) - 1, width=(1 + change / advice.matrix.values[i, j]) ** 2
                )
    return None, least_margin(unit.response, target.specification)


def tune_cavities(order, seed, widths=1.0, **options):
    """A line of cavities 2 MHz wide, whose notches arrive up to so many widths off."""
    ideal, f = notches.line_of_cavities(order, 2e6, 8000.0), F0 + np.linspace(-12e6, 12e6, 801)
    near = 5e6 if order < 3 else 2.5e6
    passes, stops = [(F0 - 10e6, F0 - near), (F0 + near, F0 + 10e6)], [(F0 - 1.5e5, F0 + 1.5e5)]
    target, rng = ideal_target(ideal, f, passes, stops, 3, topology="line"), np.random.default_rng(seed)
    unit = notches.Cavities(
        F0 + 2e6 * widths * rng.uniform(-1, 1, order),
        ideal.widths * rng.uniform(0.8, 1.25, order),
        ideal.qualities * rng.uniform(0.85, 1.15, order),
        ideal.angles + rng.uniform(-0.05, 0.05, order - 1),
    )
    return tune_circuit(unit, target, f, seed, **options)


def tune_pass_reject(order, seed, **options):
    """A duplexer's side with a split of 2 MHz, against its golden unit. Only its tuning rods are off."""
    one, rng, f = np.ones(order), np.random.default_rng(seed), F0 + np.linspace(-6e6, 8e6, 801)
    ideal = notches.Cavities(F0 * one, 8e6 * one, 8000 * one, np.pi / 2 * one[1:], 4.0)
    target = ideal_target(ideal, f, [(F0 + 1.95e6, F0 + 2.05e6)], [(F0 - 5e4, F0 + 5e4)], 4)
    unit = replace(ideal, frequencies=F0 + rng.uniform(-6e5, 6e5, order))
    return tune_circuit(
        replace(unit, qualities=8000 * rng.uniform(0.9, 1.1, order)), target, f, seed, **options
    )
