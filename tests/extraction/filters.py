"""Seeded filters as they come to the bench, with the truth beside the measurement."""

from dataclasses import dataclass, replace

import numpy as np

from synth.coupling.design import design
from synth.coupling.matrix import CouplingMatrix
from synth.coupling.rotations import distance, matching_signs
from synth.coupling.topology import Topology
from synth.data.arrays import complex_noise
from synth.data.sweep import Sweep
from synth.estimation.port_extension import PortExtension, extend_ports

F0 = 2e9


@dataclass(frozen=True)
class Case:
    matrix: CouplingMatrix
    topology: Topology
    sweep: Sweep
    noise: float  # The rms of the noise that was drawn, within |Ω| ≤ 3.

    @property
    def hints(self):
        matrix = self.matrix
        return {"order": matrix.order, "f0": matrix.f0, "bw": matrix.bw, "topology": str(self.topology)}


def bench_filter(
    seed=0,
    *,
    order=6,
    cross=(),
    offsets=0.2,
    quality=3000,
    fractional=0.02,
    turns=1.0,
    loss=0.02,
    noise=1e-3,
    lowpass=None,
    slopes=0.0,
):
    """A Chebyshev filter with cross couplings, detuned, behind cables of up to `turns` a bandwidth."""
    rng = np.random.default_rng(seed)
    values = np.triu(design(order=order, return_loss=20, f0=F0, bw=F0 * fractional).values, 1)
    values *= np.eye(order + 2, k=1) * rng.uniform(0.95, 1.05, values.shape)
    for pair in cross:
        values[pair] = rng.choice([-1, 1]) * rng.uniform(0.05, 0.3)
    slope = np.pad(values[1:-1, 1:-1], 1) * slopes
    values = values + values.T + np.diag(np.r_[0, rng.uniform(-offsets, offsets, order), 0])
    qualities = quality * rng.uniform(0.8, 1.25, order)
    matrix = CouplingMatrix(values, F0, F0 * fractional, unloaded_q=qualities, slope=slope + slope.T)
    frequency = matrix.band.frequency(np.linspace(-4, 4, 601) if lowpass is None else lowpass)
    feeds = [
        PortExtension(
            F0, rng.uniform(-np.pi, np.pi), rng.uniform(0, turns) / matrix.bw, 0, rng.uniform(0, loss)
        )
        for _ in range(2)
    ]
    s = extend_ports(matrix.response(frequency), feeds, frequency)
    drawn = noise * (rng.normal(size=s.shape) + 1j * rng.normal(size=s.shape)) / np.sqrt(2)
    inside = abs(matrix.band.lowpass(frequency)) <= 3
    level = float(np.sqrt(np.mean(abs(drawn[inside]) ** 2)))
    return Case(matrix, Topology.from_mask(values), Sweep(frequency, s + drawn), level)


def random_filter(seed, *, orders=(3, 20), offsets=1.0, **options):
    """Any order; in line, folded, or with cascaded triplets and quartets; Qu from 500 to 10,000."""
    rng = np.random.default_rng([seed, 1])
    order = int(rng.integers(orders[0], orders[1] + 1))
    cross = []
    if rng.random() < 0.4:
        inner = [
            (i, j) for i in range(order, 0, -1) for j in (order + 1 - i, order + 2 - i) if i + 1 < j <= order
        ]
        cross = inner[: rng.integers(0, 5)]
    else:
        first = int(rng.integers(1, max(order // 2, 2)))
        while len(cross) < 3 and first + 2 <= order:
            last = min(first + int(rng.integers(2, 4)), order)
            cross.append((first, last))
            first = last + int(rng.integers(1, 6))
    settings = {
        "offsets": offsets * rng.uniform(0.1, 1) ** 0.5,
        "quality": np.exp(rng.uniform(np.log(500), np.log(10_000))),
        "fractional": rng.uniform(0.01, 0.05),
    }
    return bench_filter(seed, order=order, cross=cross, **settings | options)


def imperfect(case, seed=0, *, strays=0.02, slopes=0.01, mismatch=0.01, leakage=0.0, floor=None, turns=0.5):
    """The case with what no user declares: two stray couplings, dispersion, port mismatch and leakage.

    Each is drawn up to the size given. The mismatch lies half-way along each cable, and the transmission has
    a noise `floor` of its own, by default from 1e-5 to 1e-3.
    """
    rng, old, frequency = np.random.default_rng([seed, 2]), case.matrix, case.sweep.frequency
    values = np.triu(old.values, 1)
    slope = np.pad(values[1:-1, 1:-1], 1) * rng.uniform(0, slopes, values.shape)
    for i in rng.permutation([i for i in range(1, old.order - 1) if not values[i, i + 2]])[:2]:
        values[i, i + 2] = rng.uniform(strays / 4, strays) * rng.choice([-1, 1])
    matrix = replace(old, values=values + values.T + np.diag(old.values.diagonal()), slope=slope + slope.T)
    s = matrix.response(frequency) + leakage * np.exp(2j * np.pi * rng.random()) * (1 - np.eye(2))
    inner, outer = (
        [PortExtension(F0, rng.uniform(-3, 3), rng.uniform(0, turns) / old.bw, 0, 0.005) for _ in range(2)]
        for _ in range(2)
    )
    directivity, match = rng.uniform(0, mismatch, (2, 2)) * np.exp(2j * np.pi * rng.random((2, 2)))
    s = extend_ports(s, inner, frequency)
    s = extend_ports(
        np.diag(directivity) + s @ np.linalg.inv(np.eye(2) - match[:, None] * s), outer, frequency
    )
    floor = 10 ** rng.uniform(-5, -3) if floor is None else floor
    noise = max(floor, 10 ** rng.uniform(-3.7, -3))
    s += complex_noise(rng, 1, s.shape) * [[noise, floor], [floor, noise]]
    return replace(case, matrix=matrix, sweep=Sweep(frequency, s), noise=noise)


def remeasured(case, values, unloaded_q=None):
    """The case with another matrix, behind other cables and with other noise."""
    old, frequency = case.matrix, case.sweep.frequency
    matrix = CouplingMatrix(
        values, old.f0, old.bw, unloaded_q=old.unloaded_q if unloaded_q is None else unloaded_q
    )
    s = extend_ports(
        matrix.response(frequency),
        [PortExtension(F0, 1, 1e-8, 0, 0.02), PortExtension(F0, 2, 3e-9)],
        frequency,
    )
    drawn = np.random.default_rng(0).normal(0, case.noise / np.sqrt(2), (*s.shape, 2)) @ [1, 1j]
    return replace(case, matrix=matrix, sweep=Sweep(frequency, s + drawn))


def deviations(fit, case):
    """Each entry's distance from the truth, and its standard error, on the solution nearest the truth."""
    truth, free = case.matrix.values, np.triu(case.topology.allowed)
    found = min(fit.solutions, key=lambda matrix: distance(matrix.values, truth))
    signs = matching_signs(found.values, truth)
    return abs(found.values * np.outer(signs, signs) - truth)[free], found.uncertainty[free]
