"""One small result for each kind of netlist, with the options that choose that kind."""

from functools import cache

import numpy as np

import synth
from synth.multiplexer.example import example_diplexer, example_targets

LOW_PASS = {"pass_bands": [(0, 1e8, 0.5)], "stop_bands": [(2e8, np.inf, 30)]}
HIGH_PASS = {"pass_bands": [(2e8, np.inf, 0.5)], "stop_bands": [(0, 1e8, 40)]}
BAND_PASS = {"pass_bands": [(95e6, 105e6, 0.5)], "stop_bands": [(0, 80e6, 30), (125e6, np.inf, 30)]}


def matrix(order=4, zeros=(-2, 2), band=0.05, **more):
    return synth.design(order=order, return_loss=20, f0=1e9, bw=band * 1e9, zeros_at=zeros, **more)


def extraction():
    design = matrix(3, (), unloaded_q=2000)
    frequency = np.linspace(0.93e9, 1.075e9, 151)
    s = design.response(frequency) * np.exp(-2j * np.pi * frequency * 2e-8)[:, None, None]
    return synth.extract(synth.Sweep(frequency, s), order=3, f0=1e9, bw=5e7)


@cache
def diplexer():
    return synth.deembed(example_diplexer(), target=example_targets())


def low_pass(**more):
    return synth.ladder(**LOW_PASS, **more).to_network()


def stubs():
    """Shorted stubs of 30 Ω on both ends of a line of 70 Ω, which close a loop at DC; then an open stub."""
    frequency = np.linspace(1e7, 3.9e8, 120)
    t, one = 1j * np.tan(np.pi / 2 * frequency / 2.01e8), np.ones(120)
    shorted, opened = (np.array([[one, 0 * t], [y, one]]).T.swapaxes(1, 2) for y in (50 / 30 / t, t / 2))
    line = (np.array([[one, 1.4 * t], [t / 1.4, one]]) * np.cos(np.pi / 2 * frequency / 2.01e8)).transpose(
        2, 0, 1
    )
    a, b, c, d = (shorted @ line @ shorted @ opened).reshape(-1, 4).T
    s = np.array([[a + b - c - d, 2 * one], [2 * one, b + d - a - c]]) / (a + b + c + d)
    return synth.richards(synth.Sweep(frequency, s.transpose(2, 0, 1)), quarter_wave=2.01e8)


def brune():
    """A tee of −0.3, 0.6 and 0.6 in inductance, with a capacitor in its leg: no plain ladder has it."""
    frequency = np.linspace(1e6, 4e8, 120)
    s = 1j * frequency / 1e8
    leg = 0.6 * s + 1 / (1.2 * s)
    z = np.array([[leg - 0.3 * s, leg], [leg, leg + 0.6 * s]]).transpose(2, 0, 1)
    return synth.cascade(synth.Sweep(frequency, np.eye(2) - 2 * np.linalg.inv(z + np.eye(2))))


_KINDS = {
    "resonators": (matrix, {"form": "resonators"}),
    "state-space": (matrix, {"form": "state-space"}),
    "octave": (lambda: matrix(2, (), 0.7), {}),
    "port extensions": (extraction, {"port_delays": True}),
    "multiplexer resonators": (diplexer, {"form": "resonators"}),
    "multiplexer": (diplexer, {"form": "state-space"}),
    "macromodel": (lambda: synth.fit(low_pass(inductor_q=50), passive=True), {}),
    "cascade": (lambda: synth.cascade(matrix(3, ())), {}),
    "Brune": (brune, {}),
    "type D": (lambda: synth.cascade(matrix(4, (0.9j, -0.9j))), {}),
    "closed network": (lambda: synth.cascade(low_pass(inductor_q=30)), {}),
    "lines": (stubs, {}),
    "low-pass": (lambda: synth.ladder(**LOW_PASS), {}),
    "high-pass": (lambda: synth.ladder(**HIGH_PASS, first="series"), {}),
    "band-pass": (lambda: synth.ladder(**BAND_PASS, first="shunt"), {}),
    "lattice": (lambda: synth.lattice(zeros=[-1, -1], poles=[0.6 + 0.3j, 0.6 - 0.3j], gain=0.0625), {}),
}
KINDS = list(_KINDS)


@cache
def example(kind):
    """The result and the options."""
    make, options = _KINDS[kind]
    return make(), options
