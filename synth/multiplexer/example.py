"""Simulated junctions, and a made-up measurement of a diplexer with the faults of a real one."""

import numpy as np
from numpy.typing import ArrayLike

from synth.coupling.matrix import CouplingMatrix
from synth.data.arrays import Array, complex_noise
from synth.data.findings import Finding
from synth.data.sweep import Sweep
from synth.estimation.port_extension import PortExtension, extend_ports
from synth.multiplexer.model import waves

# The diplexer: two four-pole cavity filters, swept with the noise of a bench analyser over both windows.
_CENTRES, _BW, _UNLOADED_Q, _NOISE = (1.92e9, 1.98e9), 40e6, 3000, 3e-4
_FREQUENCY = np.linspace(1.84e9, 2.06e9, 881)
# The channels' arms are a quarter wave long in the other's band, where their filters are short circuits.
_ARM_DELAYS = (0.1e-9, 0.124e-9, 0.132e-9)
# Optimised on that junction, for 19 dB of return loss. The upper channel is the mirror of the lower.
_OFFSETS, _MAIN_LINE = np.array([0, -0.004, -0.024, -0.006, 0.268, 0]), [1.12, 0.987, 0.727, 0.883, 1.008]


def star(frequency: Array, delays: ArrayLike) -> Array:
    """The S-parameters of matched lines, with delays in seconds, that meet at one point."""
    lines = np.exp(-2j * np.pi * np.outer(frequency, np.asarray(delays)))
    count = lines.shape[1]
    return (2 / count - np.eye(count)) * lines[:, :, None] * lines[:, None]


def detuned(target: CouplingMatrix, random: np.random.Generator, offsets: float = 0.05) -> CouplingMatrix:
    """A filter as it was built: with offsets of the given spread, couplings a little off, and unequal Qs."""
    errors = np.triu(random.normal(0, offsets / 5, target.values.shape) * target.values, 1)
    values = target.values + errors + errors.T + np.diag(np.r_[0, random.normal(0, offsets, target.order), 0])
    quality = target.unloaded_q * random.uniform(0.85, 1.15, target.order)
    return CouplingMatrix(values, target.f0, target.bw, unloaded_q=quality)


def example_targets() -> tuple[CouplingMatrix, ...]:
    """The diplexer's two filters as they were meant."""
    couplings = np.diag(_MAIN_LINE, 1) + np.diag(_MAIN_LINE, -1)
    return tuple(
        CouplingMatrix(couplings + np.diag(side * _OFFSETS), f0, _BW, unloaded_q=_UNLOADED_Q)
        for side, f0 in zip((1, -1), _CENTRES, strict=True)
    )


def example_filters(seed: int = 0) -> tuple[CouplingMatrix, ...]:
    """The diplexer's two filters as they were built."""
    random = np.random.default_rng(seed)
    return tuple(detuned(target, random) for target in example_targets())


def example_junction() -> Sweep:
    """The diplexer's junction alone, with the common port first."""
    notes = (Finding("simulated", "A simulated junction, made by {function.example}."),)
    return Sweep(_FREQUENCY, star(_FREQUENCY, _ARM_DELAYS), notes=notes)


def example_diplexer(*, seed: int = 0) -> Sweep:
    """A sweep of a diplexer at 1.92 and 1.98 GHz, with loss, detuning, port delay and noise.

    >>> example_diplexer().s.shape
    (881, 3, 3)
    """
    filters = [matrix.response(_FREQUENCY) for matrix in example_filters(seed)]
    cables = (0.4, 0.6e-9), (0.7, 0.8e-9), (-1.9, 1.3e-9)
    extensions = [PortExtension(1.95e9, phase, delay, loss=0.004) for phase, delay in cables]
    s = extend_ports(waves(example_junction().s, filters).s, extensions, _FREQUENCY)
    noise = complex_noise(np.random.default_rng([seed, 1]), _NOISE, s.shape)
    note = Finding("simulated", "A simulated measurement, made by {function.example}.")
    return Sweep(_FREQUENCY, s + noise, notes=(note,))
