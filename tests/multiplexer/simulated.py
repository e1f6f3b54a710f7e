"""Simulated multiplexers with known filters, for the tests and the benchmark."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from synth import CouplingMatrix, Sweep, design
from synth.estimation.port_extension import PortExtension, extend_ports
from synth.multiplexer.example import detuned, star
from synth.multiplexer.model import waves

F0, BW = 1e9, 20e6
FAULTS = ("stray", "strays", "dispersion", "leakage", "crosstalk", "mismatch", "loss")


class Case(NamedTuple):
    """A sweep, the filters and the junction in it, the filters' designs, and what `deembed` is told."""

    sweep: Sweep
    filters: list
    junction: Sweep
    targets: list
    hints: dict


def manifold(frequency, stubs, gaps):
    """A line from the common port to a short circuit, with a stub to each channel. Lengths are delays."""
    count, angles = len(stubs), 2 * np.pi * np.outer(frequency, gaps)
    nodal = np.zeros((len(frequency), count + 1, count + 1), complex)
    for k in range(count):  # The line from tee k to the next, or to the short.
        own, across = -1j / np.tan(angles[:, k + 1]), 1j / np.sin(angles[:, k + 1])
        nodal[:, k : k + 2, k : k + 2] += np.array([[own, across], [across, own]]).T
    ports = np.column_stack([np.eye(count)[0], np.eye(count)])
    tees = 2 * ports.T @ np.linalg.inv(nodal[:, :-1, :-1] + ports @ ports.T) @ ports - np.eye(count + 1)
    lines = np.exp(-2j * np.pi * np.outer(frequency, np.r_[gaps[0], stubs]))
    return tees * lines[:, :, None] * lines[:, None]


def with_noise(s, noise, random):
    return s + random.normal(0, noise / np.sqrt(2), (*s.shape, 2)) @ [1, 1j]


def with_faults(matrix, faults, random):
    """A filter with one stray of 0.03, with small strays all over, with dispersion or with leakage."""
    order, size = matrix.order, matrix.values.shape
    more, slope = np.zeros(size), np.zeros(size)
    if "stray" in faults:
        first = random.integers(1, order - 1)
        more[first, first + 2] = random.choice([-0.03, 0.03])
    if "strays" in faults:
        more[1:-1, 1:-1] += sum(
            np.diag(random.normal(0, x, order - k), k) for k, x in ((2, 0.012), (3, 0.003))
        )
    if "leakage" in faults:
        more[0, -1] = random.normal(0, 5e-4)
    if "dispersion" in faults:
        slope = np.diag(random.normal(0, 0.01, order + 1), 1)
    return replace(matrix, values=matrix.values + more + more.T, slope=slope + slope.T)


def with_loss(junction, random):
    """A junction with a conductance of up to 0.3 across one port, and up to 0.3 dB of loss in each arm."""
    ports = junction.shape[1]
    port, conductance = np.eye(ports)[random.integers(ports)], random.uniform(0, 0.3)
    voltages = port + junction @ port
    shunted = conductance / (2 + conductance * voltages @ port)
    passes = 10 ** -random.uniform(0, 0.3 / 20, ports)
    return (junction - shunted[:, None, None] * voltages[:, :, None] * voltages[:, None]) * np.outer(
        passes, passes
    )


def with_crosstalk(junction, filters, frequency, random):
    """The multiplexer's S, with a coupling of 0.03 between a resonator of each of the first two filters."""
    ends = np.cumsum([x.order + 2 for x in filters])
    starts, count = np.r_[0, ends[:-1]], len(filters)
    network = np.zeros((len(frequency), ends[-1], ends[-1]), complex)
    network += block_diag(*(x.values - 1j * np.diag([1, *(x.f0 / x.bw / x.unloaded_q), 1]) for x in filters))
    for x, start, end in zip(filters, starts, ends, strict=True):
        linear = x.slope + np.diag([0, *[1] * x.order, 0])
        network[:, start:end, start:end] += x.band.lowpass(frequency)[:, None, None] * linear
    pair = ends[:2] - 2 - random.integers(3)
    network[:, pair, pair[::-1]] = random.choice([-0.03, 0.03])
    nodes, signs = np.r_[starts, ends - 1], np.repeat([1, -1], count)
    bank = np.eye(2 * count) + 2j * np.linalg.inv(network)[:, nodes][:, :, nodes] * np.outer(signs, signs)
    outer, across, inner = (
        np.pad(x, ((0, 0), (1, 0), (1, 0)))
        for x in (bank[:, :count, :count], bank[:, :count, count:], bank[:, count:, count:])
    )
    across[:, 0, 0] = 1
    return outer + across @ junction @ np.linalg.solve(np.eye(count + 1) - inner @ junction, across.mT)


def simulate(count=2, *, kind="star", spacing=1.5, noise=1e-3, seed=0, offsets=0.1, shapes=None, faults=()):
    """Detuned, lossy channels `spacing` bandwidths apart, behind cables.

    `shapes` are options of `design`. `faults` are some of `FAULTS`, of which the hints say nothing.
    """
    random = np.random.default_rng(seed)
    centres = F0 + (np.arange(count) - (count - 1) / 2) * spacing * BW
    frequency = np.linspace(centres[0] - 2 * BW, centres[-1] + 2 * BW, 200 * count + 401)
    shapes = shapes or [{"order": 4, "topology": "inline"}] * count
    targets = [
        design(return_loss=22, f0=f0, bw=BW, unloaded_q=4000, **shape)
        for f0, shape in zip(centres, shapes, strict=True)
    ]
    filters = [detuned(target, random, offsets) for target in targets]
    if kind == "star":
        junction = star(frequency, random.normal(0.25, 0.03, count + 1) / F0)
    else:  # Quarter-wave stubs, half a wave apart.
        gaps = random.normal([0.5] * count + [0.25], 0.02) / np.r_[centres, centres[-1]]
        junction = manifold(frequency, random.normal(0.25, 0.02, count) / centres, gaps)
    cables = [
        PortExtension(F0, random.uniform(-3, 3), random.uniform(0, 3e-9), loss=0.005)
        for _ in range(count + 1)
    ]
    filters = [with_faults(x, faults, random) for x in filters]
    junction = with_loss(junction, random) if "loss" in faults else junction
    if "crosstalk" in faults:
        s = with_crosstalk(junction, filters, frequency, random)
    else:
        s = waves(junction, [x.response(frequency) for x in filters]).s
    s = extend_ports(s, cables, frequency)
    if "mismatch" in faults:  # Each port's directivity and source match, near −46 dB.
        directivity, match = with_noise(np.zeros((2, count + 1)), 0.005, random)
        s = np.diag(directivity) + np.linalg.solve(np.eye(count + 1) - s * match, s)
    hints = {name: [shape[name] for shape in shapes] for name in ("order", "topology")}
    hints |= {"f0": centres.tolist(), "bw": BW}
    return Case(
        Sweep(frequency, with_noise(s, noise, random)), filters, Sweep(frequency, junction), targets, hints
    )


def any_multiplexer(seed, faults=()):
    """Two or three channels of 3 to 7 resonators, with the junction, the spacing and the noise by chance."""
    random = np.random.default_rng([seed, 1])
    shapes = [
        {"order": int(x), "topology": "inline"} for x in random.integers(3, 8, random.choice([2, 2, 3]))
    ]
    kind, spacing, noise = (
        random.choice(["star", "manifold"]),
        random.uniform(1.2, 2),
        10 ** random.uniform(-5, -3),
    )
    return simulate(
        len(shapes), kind=kind, spacing=spacing, noise=noise, seed=seed, shapes=shapes, faults=faults
    )


def paper_diplexer(noise=0.0, seed=0):
    """Section 7.2 of the paper: bands of ±(0.5 to 1) on an ideal tee, so narrow that Ω is linear in f."""
    unit = 100.0  # Hertz for each unit of the paper's frequency.
    frequency = F0 + unit * np.linspace(-2, 2, 401)
    filters = [
        design(order=4, return_loss=20, f0=F0 + side * 0.75 * unit, bw=unit / 2, zeros_at=[-2.2, 2.2])
        for side in (1, -1)
    ]
    junction = star(frequency, np.zeros(3))
    # The paper's filters reflect +1 far from their band, and a coupling matrix −1.
    s = waves(junction, [x.response(frequency) * [[-1, 1], [1, -1]] for x in filters]).s
    hints = {"order": 4, "f0": [x.f0 for x in filters], "bw": unit / 2, "topology": "inline+1-4"}
    sweep = Sweep(frequency, with_noise(s, noise, np.random.default_rng(seed)))
    return Case(sweep, filters, Sweep(frequency, junction), filters, hints)


def two_port_sweeps(sweep):
    """What a two-port analyser measures from port 1 to each other port, with loads on the rest."""
    return [Sweep(sweep.frequency, sweep.s[:, [0, k]][:, :, [0, k]]) for k in range(1, sweep.ports)]


def error_of(found: CouplingMatrix, true: CouplingMatrix, *, inner=False):
    """The largest error away from the last resonator; with `inner`, of the couplings to it too."""
    error = abs(found.values - true.values)[: true.order]
    return float(error[:, : true.order + inner].max())


def worst_error(result, filters, **options):
    return max(error_of(x.matrix, true, **options) for x, true in zip(result.channels, filters, strict=True))


def deviations(result, filters):
    """The error of each determined entry, in units of its standard error."""
    found = []
    for channel, true in zip(result.channels, filters, strict=True):
        matrix = channel.matrix
        chosen = np.triu(channel.topology.allowed & np.isfinite(matrix.uncertainty))
        found.append((matrix.values - true.values)[chosen] / matrix.uncertainty[chosen])
    return np.concatenate(found)
