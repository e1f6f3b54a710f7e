"""Extraction: speed against scikit-rf's `auto_fit`, stopband error on public files, and random filters.

python benchmarks/extraction.py [FILTERS]
"""

from support import best_time, print_table, real_data  # isort: skip

import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from skrf.vectorFitting import VectorFitting

import synth

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "extraction"))
from filters import deviations, imperfect, random_filter

KU10 = {"order": 10, "f0": 11544.8e6, "bw": 65.1e6, "topology": "inline+2-9,3-8,4-7,3-9,4-8,5-7"}
COAX9 = {"order": 9, "f0": 1949769217, "bw": 60e6, "topology": "inline+1-3,4-6,7-9"}
STRIPLINE = {"order": 6, "f0": 1949769217, "bw": 60e6, "topology": "inline+2-5,3-5"}
# Each file, the state that its warm start comes from, and its hints.
FILES = [
    ("ku10-tuned", "ku10-resonator5-moved", KU10),
    ("coax9-S6", "coax9-S4", COAX9),
    ("stripline6", "stripline6", STRIPLINE),
]
PEER = (
    "import sys, skrf.vectorFitting as v; v.VectorFitting(__import__('skrf').Network(sys.argv[1])).auto_fit()"
)
LONG_SWEEP = """
import resource, sys, time
sys.path.append(sys.argv[2])
import numpy as np, synth
from filters import bench_filter
case = bench_filter(order=10, cross=[(4, 7)], lowpass=np.linspace(-3, 3, int(sys.argv[1])))
synth.extract(synth.example())
start = time.process_time()
assert synth.extract(case.sweep).passed
print(time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""
REAL = ["ku10-tuned", "ku12-a", "ku12-b", "coax9-S6", "coax9-D5", "coax9-S1", "stripline6"]
REAL += ["combline5-galileo", "combline5-iridium", "lc70", "wide7", "behind-splitter"]
FIRST_SEED = 2000  # The method was developed on lower seeds.
AT_NOISE = 1.05  # A fit within this factor of the noise that was drawn has recovered its filter.


def process_time(*command: object, runs: int = 3) -> float:
    """The least processor time of some runs of a program."""
    times = []
    for _ in range(runs):
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run(list(map(str, command)), check=runs > 1, capture_output=True)
        times.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
    return min(times)


def speed(name: str, earlier: str, hints: dict) -> Iterator[list]:
    """One file's row, if the file is there."""
    path, other = (real_data(f"bandpass/{each}.s2p") for each in (name, earlier))
    if path is None or other is None:
        return
    sweep, start = synth.read(path), synth.extract(synth.read(other), **hints)
    network = sweep.to_network()
    peer = best_time(lambda: VectorFitting(network).auto_fit(), 3)
    ways = (hints, {}, {"start": start})
    ratios = [best_time(lambda way=way: synth.extract(sweep, **way)) / peer for way in ways]
    with tempfile.TemporaryDirectory() as out:
        whole = process_time(Path(sys.executable).with_name("synth"), "extract", path, "-o", out)
    yield [name, peer, *ratios, whole / process_time(sys.executable, "-c", PEER, path)]


def decibels(name: str) -> Iterator[list]:
    """One public file with no settings: |S21| of the matrix against the data, without the cables' loss."""
    if (path := real_data(f"bandpass/{name}.s2p")) is None:
        return
    sweep = synth.read(path)
    fit = synth.extract(sweep)
    lowpass, through = fit.matrix.band.lowpass(fit.sweep.frequency), fit.sweep.s[:, 1, 0]
    weakest = np.argsort(abs(through[1:-2]))[: len(through) // 5]
    floor = np.sqrt(np.median(abs(np.diff(through, 3)[weakest]) ** 2) / np.log(2) / 20)
    error = 20 * np.log10(abs(fit.matrix.response(fit.sweep.frequency)[:, 1, 0] / through))
    error -= np.median(error[abs(lowpass) < 0.8])
    stop = (abs(lowpass) > 1) & (abs(through) > max(10 * floor, 1e-6))
    span, depth = f"{lowpass[0]:.1f} to {lowpass[-1]:.1f}", round(-20 * np.log10(abs(through[stop]).min()))
    yield [name, fit.matrix.order, fit.passed, fit.rms, span, depth, np.percentile(abs(error[stop]), 90)]


def worst_case() -> Iterator[list]:
    """The time of the whole process on two ports of a triplexer, relative to an ordinary filter."""
    path, ordinary = real_data("formats/agilent_e5071b.s4p"), real_data("bandpass/ku10-tuned.s2p")
    if path is None or ordinary is None:
        return
    with tempfile.TemporaryDirectory() as out:
        command = Path(sys.executable).with_name("synth"), "extract", "-o", out
        usual = process_time(*command, ordinary)
        for flags in (["--ports", "1,2"], ["--ports", "1,3"], ["--ports", "1,3", "--order", "30"]):
            yield [" ".join(flags), process_time(*command, path, *flags, runs=1) / usual]


def growth() -> Iterator[list]:
    """Time and peak memory, each in a process of its own."""
    for points in (1001, 10_001, 100_001):
        command = [sys.executable, "-c", LONG_SWEEP, str(points), sys.path[-1]]
        seconds, megabytes = subprocess.run(command, check=True, capture_output=True).stdout.split()
        yield [f"{points:,}", float(seconds), round(float(megabytes))]


def recovery(count: int) -> list:
    """With hints: how many fits reach the noise level, and the coverage of their 95 % intervals."""
    recovered, unnoticed, refused, astray, times, scores = 0, 0, 0, 0, [], []
    for seed in range(FIRST_SEED, FIRST_SEED + count):
        case, start = random_filter(seed), time.process_time()
        fit = synth.extract(case.sweep, **case.hints)
        times.append(time.process_time() - start)
        good = fit.rms < AT_NOISE * case.noise
        recovered, unnoticed = recovered + good, unnoticed + (fit.passed and not good)
        refused += good and not fit.passed
        errors, spreads = deviations(fit, case)
        scores.extend((errors / spreads)[np.isfinite(spreads)] if fit.passed else [])
        astray += fit.passed and bool((errors > 5 * spreads).any())
    covered = 100 * float(np.mean(np.array(scores) < 1.96))
    return [count, recovered, unnoticed, refused, astray, covered, float(np.median(times)), max(times)]


def orders(count: int, highest: int, offsets: float) -> list:
    """Imperfect filters with no settings: how often the order is right, and whether the result passes."""
    tally = {(right, passed): 0 for right in (True, False) for passed in (True, False)}
    for seed in range(FIRST_SEED, FIRST_SEED + count):
        case = imperfect(random_filter(seed, orders=(3, highest), offsets=offsets), seed)
        try:
            fit = synth.extract(case.sweep)
            tally[fit.matrix.order == case.matrix.order, fit.passed] += 1
        except synth.InputError:
            tally[False, False] += 1
    return [f"3 to {highest}", f"±{offsets:g}", count, *tally.values()]


def coverage(count: int) -> list:
    """Imperfect filters with hints: how many pass, and the coverage of their 95 % intervals."""
    pairs = []
    for seed in range(FIRST_SEED, FIRST_SEED + count):
        case = imperfect(random_filter(seed, orders=(3, 12), offsets=0.3), seed)
        if (fit := synth.extract(case.sweep, **case.hints)).passed:
            pairs.append(np.array(deviations(fit, case)))
    misses, errors = np.hstack(pairs)
    known, astray = np.isfinite(errors), sum(bool((miss > 5 * error).any()) for miss, error in pairs)
    covered = 100 * float(np.mean(misses[known] < 1.96 * errors[known]))
    return [count, len(pairs), covered, astray, float(np.median(misses)), float(np.median(errors))]


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="skrf")
    filters = int(sys.argv[1]) if len(sys.argv) > 1 else 50
    print_table(
        ["File", "`auto_fit` (s)", "With hints", "No settings", "Warm start", "Whole process"],
        (row for file in FILES for row in speed(*file)),
    )
    print_table(["Points", "Time (s)", "Peak memory (MB)"], growth())
    print_table(["Triplexer", "Time ratio to ku10-tuned"], worst_case())
    columns = [
        "File",
        "Order",
        "Passes",
        "Rms error",
        "Fitted span (Ω)",
        "Down to (dB)",
        "Stopband error (dB)",
    ]
    print_table(columns, (row for name in REAL for row in decibels(name)))
    columns = [
        "Filters",
        "Pass",
        "Coverage of 95 % intervals (%)",
        "Filters with a value over 5σ off",
        "Median error",
        "Median standard error",
    ]
    print_table(columns, [coverage(filters)])
    print_table(
        ["Orders", "Offsets", "Filters", "Right, passes", "Right, fails", "Wrong, passes", "Wrong, fails"],
        (
            orders(*kind)
            for kind in ((2 * filters, 12, 0.3), (filters // 2, 20, 0.3), (filters // 2, 20, 1.0))
        ),
    )
    results = [
        "At the noise level",
        "Above it, but passed",
        "At it, but failed",
        "Filters with a value over 5σ off",
    ]
    print_table(
        ["Filters", *results, "Coverage of 95 % intervals (%)", "Median (s)", "Longest (s)"],
        [recovery(filters)],
    )
