"""Seeded notch, pass-reject and dual-band filters. None is made from a coupling matrix.

Cavities are LC circuits on TEM lines, multiplied out as ABCD matrices. The others come from polynomials.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from synth.data.arrays import complex_noise
from synth.data.sweep import Sweep
from synth.estimation.port_extension import PortExtension, extend_ports

F0 = 450e6


class Device(NamedTuple):
    order: int
    frequency: np.ndarray
    s: np.ndarray
    circuit: object = None


@dataclass(frozen=True)
class Cavities:
    """Series LC circuits across a line. Each has its resonance, the 3 dB width of its notch, and its Q.

    `angles` are the lines between them at F0. A susceptance `across` each makes a pass-reject cavity.
    """

    frequencies: np.ndarray
    widths: np.ndarray
    qualities: np.ndarray
    angles: np.ndarray
    across: float = 0.0

    def response(self, f):
        one, chain = np.ones(len(f)), np.eye(2)
        beside = self.across * (f / F0) ** np.sign(self.across)  # A capacitor, or an inductor.
        for k, (own, width, q) in enumerate(zip(self.frequencies, self.widths, self.qualities, strict=True)):
            if k:
                cos, sin = np.cos(self.angles[k - 1] * f / F0), 1j * np.sin(self.angles[k - 1] * f / F0)
                chain = chain @ np.moveaxis([[cos, sin], [sin, cos]], -1, 0)
            admittance = 2 * width / own / (1j * (f / own - own / f) + 1 / q) + 1j * beside
            chain = chain @ np.moveaxis([[one, 0 * one], [admittance, one]], -1, 0)
        a, b, c, d = chain.reshape(-1, 4).T
        return np.moveaxis([[a + b - c - d, 2 * one], [2 * one, d + b - c - a]] / (a + b + c + d), -1, 0)


def prototype(order, return_loss):
    """The g values of a Chebyshev ladder of odd order, and otherwise those of a Butterworth one."""
    a = np.sin((2 * np.arange(order) + 1) * np.pi / (2 * order))
    if order % 2 == 0 or order == 1:
        return 2 * a
    gamma = np.sinh(np.arcsinh(np.sqrt(10 ** (return_loss / 10) - 1)) / order)
    g = [2 * a[0] / gamma]
    for k in range(1, order):
        g.append(4 * a[k - 1] * a[k] / (gamma**2 + np.sin(k * np.pi / order) ** 2) / g[-1])
    return np.array(g)


def line_of_cavities(order, width, quality, return_loss=20):
    """The textbook band-stop filter: every cavity at F0, a quarter of a wave apart."""
    widths = width * prototype(order, return_loss) / 2
    return Cavities(np.full(order, F0), widths, np.full(order, quality), np.full(order - 1, np.pi / 2))


def notch(seed, order=None, detuning=0.15):
    """Cavities on a line, 0.2 to 3 % wide, a little detuned, with unequal Qs and lines."""
    rng = np.random.default_rng([seed, 1])
    order, width = order or int(rng.integers(1, 9)), F0 * np.exp(rng.uniform(np.log(0.002), np.log(0.03)))
    ideal = line_of_cavities(order, width, F0 / width * np.exp(rng.uniform(np.log(15), np.log(300))))
    circuit = Cavities(
        F0 + width * rng.uniform(-1, 1, order) * detuning * rng.random(),
        ideal.widths * rng.uniform(0.9, 1.1, order),
        ideal.qualities * rng.uniform(0.8, 1.25, order),
        ideal.angles + rng.uniform(-0.1, 0.1, order - 1),
    )
    f = F0 + width * rng.uniform(2, 6) * np.linspace(-1, 1, 801)
    return Device(order, f, circuit.response(f), circuit)


def pass_reject(seed, order=None):
    """One side of a repeater's duplexer: each cavity passes 0.1 to 1 % above or below its notch."""
    rng = np.random.default_rng([seed, 2])
    order, split = order or int(rng.integers(1, 4)), F0 * np.exp(rng.uniform(np.log(1e-3), np.log(1e-2)))
    across = rng.uniform(1.5, 8) * rng.choice([-1, 1])
    circuit = Cavities(
        F0 + split * rng.uniform(-0.03, 0.03, order),
        abs(across) * split * rng.uniform(0.95, 1.05, order),
        F0 / split * rng.uniform(15, 60) * rng.uniform(0.8, 1.25, order),
        np.pi / 2 + rng.uniform(-0.2, 0.2, order - 1),
        across,
    )
    f = F0 + split * (np.sign(across) / 2 + rng.uniform(2, 6) * np.linspace(-1, 1, 801))
    return Device(order, f, circuit.response(f), circuit)


def from_zeros(reflection, transmission, level, at, lowpass, damping):
    """S of the filter with these real zeros whose largest |S11/S21| over the Ω `at` is the `level`."""
    f, p = np.poly(reflection), np.atleast_1d(np.poly(transmission))
    p = p * abs(np.polyval(f, at) / np.polyval(p, at)).max() / level
    whole = np.polyadd(f, 1j * p)
    roots, x = np.roots(whole), lowpass - 1j * damping
    e = abs(whole[0]) * (x[:, None] - roots.real - 1j * abs(roots.imag)).prod(axis=1)
    s11, s21 = -np.polyval(f, x) / e, 1j * np.polyval(p, x) / e
    return np.moveaxis([[s11, s21], [s21, s11]], -1, 0)


def _nodes(count, low=-1.0, high=1.0):
    return low + (high - low) * (1 + np.cos((np.arange(count) + 0.5) * np.pi / count)) / 2


def _device(order, rng, reach, make):
    fractional = np.exp(rng.uniform(np.log(0.003), np.log(0.05)))
    f = F0 * (1 + fractional / 2 * reach * np.linspace(-1, 1, 1201))
    return Device(order, f, make((f / F0 - F0 / f) / fractional, np.exp(rng.uniform(np.log(1e-3), -3.5))))


def equiripple(seed, order=None):
    """A band-stop with its zeros spread over the stop band, and up to two reflection zeros beside it."""
    rng = np.random.default_rng([seed, 3])
    order = order or int(rng.integers(2, 9))
    count = int(rng.integers(0, min(order, 3)))
    nulls, depth = rng.uniform(1.5, 3, count) * rng.choice([-1, 1], count), 10 ** -rng.uniform(1.1, 2.5)

    def make(lowpass, damping):
        return from_zeros(_nodes(order), nulls, depth, np.linspace(-1, 1, 400), lowpass, damping)[:, ::-1]

    return _device(order, rng, rng.uniform(8, 20) / np.sqrt(order) * depth ** (-0.5 / order), make)


def dual_band(seed, order=None):
    """Two bands, equal or not, with one to three zeros between them and up to two outside."""
    rng = np.random.default_rng([seed, 4])
    order = order or int(rng.integers(4, 13))
    lower = int(np.clip(order // 2 + rng.integers(-1, 2), 2, order - 2))
    share = rng.uniform(0.3, 0.7) * 2 * np.array([lower, order - lower]) / order * rng.uniform(0.85, 1.15, 2)
    low, high = -1 + share[0], 1 - share[1]
    between = _nodes(
        int(rng.integers(1, min(order - 2, 3) + 1)), *(low + (high - low) * np.array([0.3, 0.7]))
    )
    outer = rng.uniform(1.3, 2, 2) * [-1, 1]
    zeros = np.r_[between, outer[: min(int(rng.integers(0, 3)), order - 2 - len(between))]]
    at = np.r_[np.linspace(-1, low, 200), np.linspace(high, 1, 200)]
    nulls = np.r_[_nodes(lower, -1, low), _nodes(order - lower, high, 1)]
    for _ in range(60):  # Level the ripples, by moving each reflection zero towards the larger beside it.
        sizes = abs(np.polyval(np.poly(nulls), at) / np.polyval(np.poly(zeros), at))
        nulls += 0.01 * ((sizes / sizes.max()) ** 8 * (1 / (at - nulls[:, None])).clip(-30, 30)).mean(axis=1)
    return _device(order, rng, rng.uniform(2, 4), lambda *x: from_zeros(nulls, zeros, 0.1, at, *x))


KINDS = {"notch": notch, "equiripple": equiripple, "pass-reject": pass_reject, "dual-band": dual_band}


def measured(device, seed=0, *, noise=3e-4, mismatch=0.0, one_path=False, count=0):
    """The sweep behind unequal cables of up to 10 ns, with a `mismatch` half-way along each.

    Each `count` has its own noise.
    """
    rng, f = np.random.default_rng([seed, 5]), device.frequency
    inner, outer = (
        [PortExtension(F0, rng.uniform(-3, 3), rng.uniform(0, 5e-9), 0, 0.005) for _ in range(2)]
        for _ in range(2)
    )
    directivity, match = rng.uniform(0, mismatch, (2, 2)) * np.exp(2j * np.pi * rng.random((2, 2)))
    s = extend_ports(device.s, inner, f)
    s = extend_ports(np.diag(directivity) + s @ np.linalg.inv(np.eye(2) - match[:, None] * s), outer, f)
    s = s + complex_noise(np.random.default_rng([seed, count]) if count else rng, noise, s.shape) * [
        [1, 0.1],
        [0.1, 1],
    ]
    return Sweep(f, s * [1, not one_path])


def detuned(circuit, k, *, frequency=0.0, width=1.0):
    """The cavities with one of them moved by so many hertz, or with its notch widened by a factor."""
    own = np.arange(len(circuit.widths)) == k
    widths = circuit.widths * np.where(own, width, 1)
    return replace(circuit, frequencies=circuit.frequencies + own * frequency, widths=widths)
