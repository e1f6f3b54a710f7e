"""A technician who knows nothing but the printed advice, at a simulated filter."""

import re
from typing import NamedTuple

import numpy as np

import synth
from exporters.text import csv_row
from synth.data.mask import Specification
from synth.tuning.arriving import ArrivingFilter
from synth.tuning.example import SimulatedFilter
from synth.views.tuning import tables

MOST_SWEEPS = 5


def write_log(folder, device, positions, random, noise=1e-3):
    """A screw log of the device at each row of positions, with its sweeps; returns the log's path."""
    rows = [["file", *(f"{name}:{entry}" for name, entry in device.screws.items())]]
    for k, row in enumerate(positions):
        (folder / f"{k}.s2p").write_text(synth.export(device.sweep(row, random, noise=noise), "touchstone"))
        rows.append([f"{k}.s2p", *row.tolist()])
    (folder / "log.csv").write_text("\n".join(map(csv_row, rows)))
    return folder / "log.csv"


def calibrated(folder, target, seed, *, sweeps=8, turns=0.5):
    """A simulated filter, and its calibration from a log with random positions."""
    random = np.random.default_rng(seed)
    device = SimulatedFilter.of(target, random)
    positions = [device.detuned(random, turns) for _ in range(sweeps)]
    return device, synth.calibrate(write_log(folder, device, positions, random), target)


def return_loss(matrix):
    """The least in the band at either port, by a plain solve."""
    s = matrix.response(matrix.band.frequency(np.linspace(-1, 1, 401)))
    return -20 * np.log10(abs(s[:, [0, 1], [0, 1]]).max())


def sweeps_needed(device, screws, seed):
    """How many sweeps' advice brings the filter within 1 dB of its target; None if five do not.

    The resonators' screws start up to a turn off, which is an offset of about ±1.
    """
    random, names = np.random.default_rng([seed, 9]), list(device.screws)
    positions, advice = device.detuned(random, 1.0), None
    for count in range(1, MOST_SWEEPS + 1):
        advice = synth.tune(device.sweep(positions, random), device.target, screws=screws, start=advice)
        printed = "\n".join(row[0] for table in tables(advice) for row in table.rows)
        for name, move in re.findall(r"move (\w+) by (\S+)", printed):
            positions[names.index(name)] += float(move)
        if return_loss(device.matrix(positions)) >= return_loss(device.target) - 1:
            return count
    return None


# The order, the zeros, the topology, and the stop bands as (lowest Ω, highest Ω, dB).
DESIGNS = {
    "4, in line": (4, [], "inline", [(-3, -2, 10), (2, 3, 10)]),
    "6, a quartet": (6, [-1.5, 1.5], "inline+2-5", [(-3, -1.5, 25), (1.5, 3, 25)]),
    "8, in line": (8, [], "inline", [(-3, -1.5, 25), (1.5, 3, 25)]),
    "9, three triplets": (9, [-1.3, -1.5, 1.6], "inline+1-3,4-6,7-9", [(-3, -1.3, 45), (1.6, 3, 45)]),
    "12, two quartets": (12, [-1.6, -1.3, 1.3, 1.6], "inline+2-5,8-11", [(-3, -1.4, 45), (1.4, 3, 45)]),
}


def design(name):
    """A design for 24 dB of return loss, and the keywords of a specification that asks for 19."""
    order, zeros, topology, stops = DESIGNS[name]
    target = synth.design(
        order=order, return_loss=24, zeros_at=zeros, topology=topology, f0=1.8e9, bw=75e6, unloaded_q=3500
    )
    bands = [(*target.band.frequency([low, high]).tolist(), level) for low, high, level in stops]
    return target, {"return_loss": 19, "stop_bands": bands}


class Outcome(NamedTuple):
    """The sweeps up to "Tuned", or None; the true margin then; the steps made, and those that did harm."""

    sweeps: int | None
    margin: float
    steps: int
    worse: int


def from_arrival(target, limits, bandwidths, seed, most, steps_per_sweep=None, tune=synth.tune):
    """Tune a unit by the advice alone.

    A step does harm if it leaves its entry further from the target than it was, by more than the 0.1 that
    making up for the strays may call for.
    """
    unit, advice, made, worse = ArrivingFilter.of(target, bandwidths, np.random.default_rng(seed)), None, 0, 0
    for count in range(1, most + 1):
        advice = tune(unit.sweep(), target, start=advice, **limits)
        if advice.tuned:
            return Outcome(count, unit.margin(Specification.of(**limits)), made, worse)
        for step in advice.steps[:steps_per_sweep]:
            before = abs(unit.matrix.values - target.values)[step.entry]
            unit.turn(step.entry, step.change)
            made, worse = (
                made + 1,
                worse + (abs(unit.matrix.values - target.values)[step.entry] > before + 0.1),
            )
    return Outcome(None, unit.margin(Specification.of(**limits)), made, worse)
