"""Simulated multiplexers with known filters, for the tests and the benchmark."""

from typing import NamedTuple

import numpy as np

from synth import CouplingMatrix, Sweep, design
from synth.estimation.port_extension import PortExtension, extend_ports
from synth.multiplexer.example import detuned, star
from synth.multiplexer.model import waves

F0, BW = 1e9, 20e6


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


def simulate(count=2, *, kind="star", spacing=1.5, noise=1e-3, seed=0, offsets=0.1, shapes=None):
    """Detuned, lossy channels `spacing` bandwidths apart, behind cables. `shapes` are options of `design`."""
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
    s = extend_ports(waves(junction, [x.response(frequency) for x in filters]).s, cables, frequency)
    hints = {name: [shape[name] for shape in shapes] for name in ("order", "topology")}
    hints |= {"f0": centres.tolist(), "bw": BW}
    return Case(
        Sweep(frequency, with_noise(s, noise, random)), filters, Sweep(frequency, junction), targets, hints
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
