"""De-embedding: error against noise, time against the number of channels, coverage, and the orders found.

python benchmarks/multiplexer.py [noise] [channels] [coverage] [orders]
"""

from support import best_time, print_table  # isort: skip

import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import synth
from synth.data.arrays import rms

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "multiplexer"))
from simulated import (
    BW,
    FAULTS,
    any_multiplexer,
    deviations,
    paper_diplexer,
    simulate,
    with_noise,
    worst_error,
)

NOISES = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2)
TRIALS = 3
# These are held out, except that one of ORDER_SEEDS was used to set the test for a missing resonator.
SEEDS, ORDER_SEEDS = range(1000, 1018), range(2000, 2014)


def noise_rows() -> Iterator[list[object]]:
    """The diplexer of Lefteriu et al.: the largest error, without and with the last resonator's couplings."""
    for noise in NOISES:
        cases, row = [paper_diplexer(noise, seed) for seed in range(TRIALS)], [f"{noise:.0e}"]
        for method in ("interpolation", "joint"):
            results = [(synth.deembed(x.sweep, method=method, **x.hints), x.filters) for x in cases]
            row += [
                f"{np.median([worst_error(*x, inner=inner) for x in results]):.1e}" for inner in (False, True)
            ]
        yield row


def extraction_time() -> float:
    """One of the channels by itself, swept and given hints as the multiplexer is."""
    matrix = simulate().filters[0]
    frequency = np.linspace(matrix.f0 - 2 * BW, matrix.f0 + 2 * BW, 401)
    sweep = synth.Sweep(frequency, with_noise(matrix.response(frequency), 1e-3, np.random.default_rng(0)))
    return best_time(lambda: synth.extract(sweep, order=4, f0=matrix.f0, bw=BW, topology="inline"))


def channel_rows() -> Iterator[list[object]]:
    """Four-pole channels at a noise of 1e-3: spaced on a star, and contiguous on a manifold."""
    unit = extraction_time()
    print(f"\nOne channel's extract takes {unit * 1e3:.0f} ms.")
    for kind, spacing in (("star", 1.5), ("manifold", 1.2)):
        for count in (2, 3, 4, 6, 8):
            case, results = simulate(count, kind=kind, spacing=spacing), []
            seconds = best_time(
                lambda x=case, into=results: into.append(synth.deembed(x.sweep, **x.hints)),
                3 if count <= 4 else 1,
            )
            errors = [f"{worst_error(results[0], case.filters, inner=inner):.1e}" for inner in (False, True)]
            spread, passed = (
                rms(deviations(results[0], case.filters)),
                all(x.passed for x in results[0].checks),
            )
            yield [kind, count, f"{seconds:.2f}", f"{seconds / unit:.0f}", *errors, f"{spread:.1f}", passed]


def coverage_rows() -> Iterator[list[object]]:
    """Flaws that `deembed` is not told about. Every third multiplexer has its junction given."""
    for name, faults in (("one stray", ["stray"]), ("loss", ["loss"]), ("all at once", FAULTS[1:])):
        found = []
        for seed in SEEDS:
            case = any_multiplexer(seed, faults)
            result = synth.deembed(case.sweep, junction=None if seed % 3 else case.junction, **case.hints)
            found += [abs(deviations(result, case.filters))] * result.passed
        scores = np.concatenate(found)
        yield [name, f"{len(found)} of {len(SEEDS)}", f"{np.mean(scores < 1.96):.1%}", f"{scores.max():.1f}"]


def order_rows() -> Iterator[list[object]]:
    """With no settings at all."""
    for name, faults in (("none", ()), ("all at once", FAULTS[1:])):
        outcomes, seconds = [], []
        for seed in ORDER_SEEDS:
            case, start = any_multiplexer(seed, faults), time.process_time()
            result = synth.deembed(case.sweep)
            seconds.append(time.process_time() - start)
            outcomes.append((result.passed, [x.matrix.order for x in result.channels] == case.hints["order"]))
        counts = [outcomes.count(x) for x in ((True, True), (True, False), (False, True), (False, False))]
        yield [name, *counts, f"{np.median(seconds):.1f}", f"{max(seconds):.1f}"]


TABLES = {
    "noise": ("Noise; Interpolation; With last coupling; Joint fit; With last coupling", noise_rows),
    "channels": (
        "Junction; Channels; Seconds; Time ratio to `extract`; Error; With last coupling; "
        "Rms of error / σ; Passed",
        channel_rows,
    ),
    "coverage": (
        "Flaws; Passed; 95 % intervals that contain the true value; Largest error / σ",
        coverage_rows,
    ),
    "orders": (
        "Flaws; Passes, right; Passes, wrong; Fails, right; Fails, wrong; Median time (s); Longest (s)",
        order_rows,
    ),
}

if __name__ == "__main__":
    for columns, rows in map(TABLES.__getitem__, sys.argv[1:] or TABLES):
        print_table(columns.split("; "), list(rows()))
