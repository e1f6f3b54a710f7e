"""A technician who knows nothing but the printed advice, at a simulated filter."""

import re

import numpy as np

import synth
from exporters.text import csv_row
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
