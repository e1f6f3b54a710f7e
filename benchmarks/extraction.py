"""Extraction: speed beside scikit-rf's `auto_fit`, growth with the points, and recovery of random filters.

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
from filters import bench_filter, deviations, random_filter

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
AT_NOISE = 1.05  # A fit within this factor of the noise that was drawn has recovered its filter.


def process_time(*command: object) -> float:
    """The least processor time of three runs of a program."""
    times = []
    for _ in range(3):
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run(list(map(str, command)), check=True, capture_output=True)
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


def growth() -> Iterator[list]:
    """Time and peak memory, each in a process of its own."""
    for points in (1001, 10_001, 100_001):
        command = [sys.executable, "-c", LONG_SWEEP, str(points), sys.path[-1]]
        seconds, megabytes = subprocess.run(command, check=True, capture_output=True).stdout.split()
        yield [f"{points:,}", float(seconds), round(float(megabytes))]


def recovery(count: int) -> list:
    """With hints: how many reach the noise, and whether their errors are honest."""
    recovered, unnoticed, refused, astray, times, scores = 0, 0, 0, 0, [], []
    for seed in range(count):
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
    """Without hints: how often the order is right, and what is said when it is not."""
    tally = {(right, passed): 0 for right in (True, False) for passed in (True, False)}
    for seed in range(count):
        case = random_filter(seed, orders=(3, highest), offsets=offsets)
        try:
            fit = synth.extract(case.sweep)
            tally[fit.matrix.order == case.matrix.order, fit.passed] += 1
        except synth.InputError:
            tally[False, False] += 1
    return [f"3 to {highest}", f"±{offsets:g}", count, *tally.values()]


def coverage(count: int) -> list:
    """The share of 95 % intervals that hold the truth, with white noise and with model error."""
    shares = []
    for slopes in (0, 0.02):
        cases = [bench_filter(seed, cross=[(2, 5)], slopes=slopes) for seed in range(count)]
        pairs = np.hstack([deviations(synth.extract(case.sweep, **case.hints), case) for case in cases])
        shares.append(100 * float(np.mean(pairs[0] < 1.96 * pairs[1])))
    return [count, *shares]


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="skrf")
    filters = int(sys.argv[1]) if len(sys.argv) > 1 else 50
    print_table(
        ["File", "auto_fit (s)", "With hints", "No hints", "Warm", "Whole process"],
        (row for file in FILES for row in speed(*file)),
    )
    print_table(["Points", "Time (s)", "Peak memory (MB)"], growth())
    print_table(["Filters", "Covered, white noise (%)", "Covered, unfitted slopes (%)"], [coverage(60)])
    print_table(
        ["Orders", "Offsets", "Filters", "Right, passes", "Right, fails", "Wrong, passes", "Wrong, fails"],
        (orders(filters // 5, *kind) for kind in ((12, 0.3), (20, 0.3), (20, 1.0))),
    )
    results = ["At the noise", "Not, yet passed", "At the noise, yet failed", "An entry 5σ off"]
    print_table(["Filters", *results, "Covered (%)", "Median (s)", "Longest (s)"], [recovery(filters)])
