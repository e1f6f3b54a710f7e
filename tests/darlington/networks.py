"""Test networks for the cascades, computed from plain chain matrices and none of the product's code."""

from pathlib import Path

import numpy as np

import synth
from synth.views.sweep import touchstone

FREQUENCY = np.linspace(1e6, 400e6, 200)
ANGULAR = 2 * np.pi * 100e6
S = 2j * np.pi * FREQUENCY / ANGULAR
QUARTER_WAVE = 200e6
ANGLE = np.pi / 2 * FREQUENCY / QUARTER_WAVE
RICHARDS = 1j * np.tan(ANGLE)


def chain(a, b, c, d):
    return np.stack(np.broadcast_arrays(a, b, c, d, S)[:4], -1).reshape(-1, 2, 2).astype(complex)


def series(impedance):
    return chain(1, impedance, 0, 1)


def shunt(admittance):
    return chain(1, 0, admittance, 1)


def line(ohms):
    return chain(np.cos(ANGLE), 1j * np.sin(ANGLE) * ohms / 50, 1j * np.sin(ANGLE) * 50 / ohms, np.cos(ANGLE))


def low_pass(shunts, traps, s=S):
    """Shunt capacitors between series traps, each an (inductance, zero)."""
    sections = [shunt(shunts[0] * s)]
    for (inductance, zero), capacitance in zip(traps, shunts[1:], strict=True):
        sections += [series(inductance * s / (1 + (s / zero) ** 2)), shunt(capacitance * s)]
    return sections


def sweep_of(sections, *, noise=0.0, far=50.0):
    """Chain matrices, normalised to 50 Ω, between 50 Ω and `far`."""
    total = chain(1, 0, 0, 1)
    for section in [*sections, chain((far / 50) ** 0.5, 0, 0, (50 / far) ** 0.5)]:
        total = total @ section
    a, b, c, d = total.reshape(-1, 4).T
    s = chain(a + b - c - d, 2, 2, b + d - a - c) / (a + b + c + d)[:, None, None]
    scatter = np.random.default_rng(0).normal(size=(*s.shape, 2)) @ [1, 1j]
    return synth.Sweep(FREQUENCY, s + noise * scatter, [50, far])


def one_port(impedance):
    return synth.Sweep(FREQUENCY, ((impedance - 1) / (impedance + 1))[:, None, None])


def largest_error(result, sweep):
    return abs(result.response(sweep.frequency) - sweep.s).max()


def saved(sweep, name="in.s2p"):
    Path(name).write_text(touchstone(sweep), encoding="utf-8")
    return name
