"""Band-stop, pass-reject and dual-band filters: recovery with no settings, and tuning in closed loop.

python benchmarks/notches.py [COUNT [FIRST_SEED [PART]]]

The parts are `circuits`, `designs` and `tuning`. A filter is recovered if it passes its checks with the right
order, and the measured magnitudes are right to 0.02 over the stated span, or to 0.05 behind a mismatch. A
design must be right to 0.005 over the whole sweep. One that passes and is not recovered is wrong.
"""

import support  # isort: skip

import statistics
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
from design import random_mask

import synth

sys.path.pop(0)  # This folder's modules have the names of the tests' folders.
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from extraction import notches
from tuning import notch_loop

BENCHES = {
    "cables": ({}, 0.02),
    "S11 and S21 only": ({"one_path": True}, 0.02),
    "mismatch up to 0.02, noise 1e-3": ({"mismatch": 0.02, "noise": 1e-3}, 0.05),
}


def recovery(cases, limit, whole=False):
    """For cases of (seed, device, sweep): the numbers in all, recovered and wrong, and the median time."""
    good, wrong, times = 0, 0, []
    for seed, device, sweep in cases:
        start, right = time.process_time(), False
        with suppress(synth.InputError):
            fit = synth.extract(sweep)
            inside = np.isin(device.frequency, fit.sweep.frequency) | whole
            error = abs(abs(fit.matrix.response(device.frequency)) - abs(device.s))[inside]
            error = error[:, sweep.s.any(axis=0)].max()
            right = fit.passed and fit.matrix.order == device.order and error <= limit
            wrong += fit.passed and not right
        good += right
        times.append(time.process_time() - start)
        if not right:
            print(f"Missed seed {seed}, of order {device.order}.", file=sys.stderr)
    return len(times), good, wrong, statistics.median(times)


def circuits(seeds):
    for kind, make in notches.KINDS.items():
        for name, (options, limit) in BENCHES.items():
            cases = ((k, x := make(k), notches.measured(x, k, **options)) for k in seeds)
            yield kind, name, *recovery(cases, limit)


def designed(kind, seeds):
    for seed in seeds:
        with suppress(synth.InputError):  # Some masks cannot be met.
            matrix = synth.design(**random_mask(kind, np.random.default_rng(seed)))
            f = np.linspace(*np.array(matrix.specification.mask.edges)[[0, -1]], 1601)
            device = notches.Device(matrix.order, f, matrix.response(f))
            yield seed, device, notches.measured(device, seed, noise=1e-4)


def designs(seeds):
    for kind in ("band-stop", "dual-band"):
        yield f"{kind}, from a random mask", "cables", *recovery(designed(kind, seeds), 0.005, whole=True)


def tuning(seeds):
    targets = {kind: notch_loop.design(kind) for kind in notch_loop.MASKS}
    loops = {
        "1 to 6 cavities on lines, up to one notch width off": lambda k: notch_loop.tune_cavities(
            1 + k % 6, k
        ),
        "1 to 3 pass-reject cavities, rods only": lambda k: notch_loop.tune_pass_reject(1 + k % 3, k),
        **{f"folded {x}": lambda k, x=x: notch_loop.tune_entries(targets[x], k, 0.5) for x in targets},
    }
    for name, loop in loops.items():
        tuned = [(sweeps, margin) for sweeps, margin in map(loop, seeds) if sweeps]
        sweeps, margins = zip(*tuned, strict=True)
        yield name, len(seeds), len(tuned), statistics.median(sweeps), max(sweeps), float(min(margins))


if __name__ == "__main__":
    count, first, part = [*sys.argv[1:], *("20", "1000", "")[len(sys.argv) - 1 :]]
    chosen = range(int(first), int(first) + int(count))
    columns = "Filter", "Measured with", "Filters", "Recovered", "Wrong", "Median time (s)"
    for each in (circuits, designs):
        if part in ("", each.__name__):
            support.print_table(columns, each(chosen))
    if part in ("", "tuning"):
        columns = (
            "Filter",
            "Filters",
            "Tuned within 8 sweeps",
            "Median sweeps",
            "Most sweeps",
            "Least true margin (dB)",
        )
        support.print_table(columns, tuning(chosen))
