"""Ladders and lines from simulated sweeps: how often they are right, and the time against `auto_fit`.

    python benchmarks/built_ladders.py [FIRST_SEED [COUNT]]

The sweeps are made here from ABCD matrices, with none of the product's code.
"""

from support import best_time, print_table, real_data  # isort: skip

import contextlib
import itertools
import math
import sys
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np
import skrf
from ladder import chebyshev
from scipy import signal

import synth
from synth.data.wording import format_quantity

NOISE, POINTS = 1e-3, 201
QUARTER_WAVE = 4e9
KINDS = ("low-pass", "high-pass", "band-pass", "band-stop")
FLAWS = (
    "S11 and S21 only",
    "lossy cables and gain",
    "other loss laws",
    "mismatch",
    "pads",
    "self-resonances",
    "traces of 46 to 54 Ω",
)
FILES = [f"lumped/{name}" for name in ("lc3-bandpass", "lc3-bandstop", "lc5-lowpass", "ltcc-lowpass")]
FILES += [
    f"bandpass/{name}"
    for name in ("lc70", "wide7", "combline5-galileo", "coax9-S6", "ku10-tuned", "ku12-a", "stripline6")
]
# An arm is whether it is in series, whether its parts are in series, and L and C, of which one may be 0.
Arm = tuple[bool, bool, float, float]


def elliptic(order: int, ripple_db: float, depth_db: float) -> tuple[list[float], list[float]]:
    """An elliptic prototype's main values and its traps', by zero shifting in the order of the tables."""
    zeros, poles, gain = signal.ellipap(order, ripple_db, depth_db)
    notches, g, f = np.sort(zeros.imag[zeros.imag > 0])[::-1], np.poly(poles).real, gain * np.poly(zeros).real
    squares = np.polyadd(np.polymul(g, np.poly(-poles).real), np.polymul(f, f))[:-2]
    h = np.poly([0, *1j * np.sort(np.roots(squares).imag).reshape(-1, 2).mean(axis=1)]).real
    top, bottom, values, traps = g + h, (g - h)[1:], [], []
    for w in (*notches[::2], *notches[1::2][::-1]):
        values.append((np.polyval(top, 1j * w) / np.polyval(bottom, 1j * w)).imag / w)
        top = np.polydiv(np.polysub(top, np.polymul([values[-1], 0], bottom)), [1, 0, w * w])[0]
        residue = (np.polyval(bottom, 1j * w) / np.polyval(top, 1j * w)).imag / w
        bottom = np.polydiv(np.polysub(bottom, np.polymul([residue, 0], top)), [1, 0, w * w])[0]
        values, traps = [*values, residue / w**2], [*traps, 0.0, 1 / residue]
    if min(values := [*values, top[0] / bottom[0]]) < 0.3 or notches[-1] < 1.1:
        return elliptic(order, ripple_db, depth_db + 10)
    return values, [*traps, 0.0]


def top_coupled(order: int, ripple_db: float, width: float, level: float) -> list[Arm]:
    """Shunt resonators with equal coils of the reactance `level`, between series capacitors."""
    g = chebyshev(order, ripple_db)
    inner, end = width / level / np.sqrt(g[1:] * g[:-1]), math.sqrt(width / level / g[0])
    couplings = np.pad(inner, 1, constant_values=end / math.sqrt(1 - end**2))
    loads = np.pad(inner, 1, constant_values=end * math.sqrt(1 - end**2))
    arms = [(True, True, 0.0, couplings[0])]
    for k in range(order):
        arms += [
            (False, False, level, 1 / level - loads[k] - loads[k + 1]),
            (True, True, 0.0, couplings[k + 1]),
        ]
    return arms


def designed(kind: str, rng: np.random.Generator) -> tuple[list[Arm], np.ndarray]:
    """From 3 to 11 arms at 50 Ω and 1 rad/s, with tolerances, and their sweep's angular frequencies."""
    order, first, width = int(rng.integers(3, 12)), bool(rng.integers(2)), rng.uniform(0.2, 0.7)
    ripple, top = 10 ** rng.uniform(-2, -0.5), rng.uniform(2, 4)
    span, spreads = (top / 300, top), np.full(2, 0.03)
    if kind == "top-coupled":
        count, width = max(order // 2, 2), width / 4
        arms, reach = top_coupled(count, ripple, width, rng.uniform(0.5, 1.5)), 1 + (2 + 8 / count) * width
        span, spreads = (1 / reach, reach), np.array([0, 0.05 * width])
    else:
        values, traps = chebyshev(order, ripple), [0.0] * order
        if rng.random() < 0.2:  # Butterworth's.
            values = 2 * np.sin((np.arange(order) + 0.5) * np.pi / order)
        if kind == "elliptic":
            values, traps = elliptic(min(order | 1, 9), ripple, rng.uniform(35, 60))
        arms = []
        for k, (g, trap) in enumerate(zip(values, traps, strict=True)):
            series = first == (k % 2 == 0)
            pairs = {
                "high-pass": (0.0, 1 / g),
                "band-pass": (g / width, width / g),
                "band-stop": (g * width, 1 / (g * width)),
            }
            pair = pairs.get(kind, (g, trap))[:: 1 if series else -1]
            arms.append((series, series != (kind in ("band-stop", "elliptic")), *pair))
        if kind.startswith("band"):
            span, spreads = (max(1 - 2 * width, 0.05), 1 + 2.5 * width), np.full(2, 0.05 * width)
    scattered = [(*arm[:2], *(arm[2:] * rng.lognormal(0, spreads) * [50, 1 / 50])) for arm in arms]
    return scattered, np.linspace(*span, POINTS)


def abcd(a, b, c, d) -> np.ndarray:
    """A matrix for each frequency."""
    return np.stack(np.broadcast_arrays(a, b, c, d), -1).reshape(-1, 2, 2).astype(complex)


def line(angle: np.ndarray, level: float = 1.0) -> np.ndarray:
    """A line of this complex electrical length."""
    return abcd(np.cosh(angle), level * np.sinh(angle), np.sinh(angle) / level, np.cosh(angle))


def measured(sections: list[np.ndarray], f: np.ndarray, rng: np.random.Generator, flaw: str) -> synth.Sweep:
    """The sections behind up to 500 ps of cable at each port, with noise and with one measurement flaw."""
    s, ends = 2j * np.pi * f, []
    for _ in range(2):
        skin, delay, trace, level = rng.uniform((0, 0, 0, 0.92), (0.02, 500e-12, 200e-12, 1.08))
        cable = line(s * delay + (1 + 1j) * skin * np.sqrt(f / f[-1]) * (flaw == "lossy cables and gain"))
        ends.append([cable, line(s * trace * (flaw == "traces of 46 to 54 Ω"), level)])
    a, b, c, d = reduce(np.matmul, [*ends[0], *sections, *ends[1][::-1]]).reshape(-1, 4).T
    s = abcd(a + b - c - d, 2, 2, b + d - a - c) / (a + b + c + d)[:, None, None]
    directivity, match = (np.diag(x) for x in rng.normal(0, 0.005 / 2**0.5, (2, 2, 2)) @ [1, 1j])
    if flaw == "mismatch":
        s = directivity + s @ np.linalg.inv(np.eye(2) - match @ s)
    s = s * (1.015 if flaw == "lossy cables and gain" else 1) + rng.normal(
        0, NOISE / 2**0.5, (*s.shape, 2)
    ) @ [1, 1j]
    return synth.Sweep(f, s * [1, flaw != "S11 and S21 only"])


@dataclass(frozen=True)
class Built:
    """A ladder's sweep, and each part's arm, kind and value."""

    sweep: synth.Sweep
    parts: list[tuple[int, str, float]]


def built(seed: int, kind: str, flaw: str = "") -> Built:
    """A ladder with an edge or a centre from 30 to 500 MHz. Each coil has its own Q there, from 40 to 200."""
    rng = np.random.default_rng(seed)
    (arms, u), hertz = designed(kind, rng), 10 ** rng.uniform(7.5, 8.7)
    sections, parts, s = [], [], 1j * u
    for k, (series, joined_in_series, coil, capacitor) in enumerate(arms, 1):
        skin, dielectric = np.sqrt(u) / rng.uniform(40, 200), u / rng.uniform(300, 2000)
        if flaw == "other loss laws":  # With the wire's resistance, its internal inductance, and an ESR.
            internal = skin * (1 - np.sqrt(u)) * 1j
            skin, dielectric = (
                (skin + internal) * 0.7 + 0.2 * skin / np.sqrt(u) + 0.1 * skin * u**1.5,
                dielectric * u**0.5,
            )
        own, lead = rng.uniform(8, 30, 2) ** -2 * (flaw == "self-resonances")
        impedances = [coil / (1 / (s + skin) + own * s)] * bool(coil) + [
            (1 / (s + dielectric) + lead * s) / (capacitor or 1)
        ] * bool(capacitor)
        z = (sum(impedances) if joined_in_series else 1 / sum(1 / x for x in impedances)) / 50
        sections.append(abcd(1, z, 0, 1) if series else abcd(1, 0, 1 / z, 1))
        parts += [(k, name, x / (2 * np.pi * hertz)) for name, x in (("L", coil), ("C", capacitor)) if x]
    for arm, pad in zip((1, len(arms)), rng.uniform(0.1e-12, 0.4e-12, 2) * (flaw == "pads"), strict=True):
        sections.insert(0 if arm == 1 else len(sections), abcd(1, 0, 2j * np.pi * u * hertz * 50 * pad, 1))
        series, joined_in_series, coil, _ = arms[arm - 1]
        if not series and not (joined_in_series and coil):  # A pad adds to a capacitor in parallel with it.
            parts = [(k, name, x + pad * ((k, name) == (arm, "C"))) for k, name, x in parts]
    return Built(measured(sections, u * hertz, rng, flaw), parts)


def built_lines(seed: int, kind: str) -> tuple[synth.Sweep, np.ndarray]:
    """A sweep of 3 to 9 lossy lines and stubs whose lengths scatter by 2 %, and their impedances."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(3, 10)) | kind.endswith("stubs")
    low, high = rng.uniform(18, 35, count), rng.uniform(80, 125, count)
    odd = (np.arange(count) + rng.integers(2) * (kind == "stepped")) % 2 == 1
    levels = {"any steps": rng.uniform(15, 130, count), "open stubs": np.where(odd, high, 1.5 * low)}.get(
        kind, np.where(odd, high, low)
    )
    u, sections = np.linspace(0.01, rng.uniform(1.1, 1.9), POINTS), []
    for k, level in enumerate(levels / 50):
        angle = 0.5j * np.pi * u * rng.normal(1, 0.02) + rng.uniform(0.002, 0.01) * np.sqrt(u) + 0.002 * u
        sections.append(
            abcd(1, 0, np.tanh(angle) / level, 1)
            if kind == "open stubs" and not odd[k]
            else line(angle, level)
        )
    return measured(sections, u * QUARTER_WAVE, rng, ""), levels


def peer_time(sweep: synth.Sweep) -> float:
    """The processor time of scikit-rf's `auto_fit`."""
    fitter = skrf.vectorFitting.VectorFitting(skrf.Network(f=sweep.frequency, s=sweep.s, f_unit="Hz"))
    with warnings.catch_warnings(action="ignore"):
        return best_time(fitter.auto_fit, 1)


def timed(sweep: synth.Sweep) -> tuple[synth.Ladder | None, float]:
    """The ladder, or None if the sweep is refused, and the ratio of its time to that of `auto_fit`."""
    start = time.process_time()
    try:
        found = synth.ladder(sweep)
    except synth.InputError:
        found = None
    return found, (time.process_time() - start) / peer_time(sweep)


def judged(truth: Built, found: synth.Ladder | None) -> tuple[bool, float, float]:
    """Whether the arms are right, and the largest error of a value: as a share, and in standard errors."""
    if found is None or found.order != truth.parts[-1][0]:
        return False, math.inf, math.inf
    shares, sigmas = [], []
    for arm, kind, value in truth.parts:
        alike = [part for part in found.parts if (part.arm, part.kind) == (arm, kind)]
        if part := min(alike, key=lambda part: abs(math.log(part.value / value)), default=None):
            shares.append(abs(part.value / value - 1))
            sigmas.append(abs(part.value - value) / part.uncertainty)
    right = len(shares) == len(truth.parts) >= sum(not part.parasitic for part in found.parts)
    return right, max(shares) if right else math.inf, max(sigmas) if right else math.inf


def tally(name: str, cases: list[Built]) -> list[object]:
    """One row of the table."""
    results = [timed(case.sweep) for case in cases]
    right, shares, sigmas = np.array([judged(case, x) for case, (x, _) in zip(cases, results, strict=True)]).T
    passed, ratios = np.array([bool(x and x.passed) for x, _ in results]), [ratio for _, ratio in results]
    counts = right == 1, shares <= 0.02, passed, passed & (right == 0), passed & (right == 1) & (sigmas > 4)
    return [name, len(cases), *map(np.count_nonzero, counts), float(np.median(ratios)), max(ratios)]


def ladders(first: int, count: int) -> Iterator[list[object]]:
    """Each kind with no added flaw, and then the four usual kinds in turn with each flaw."""
    seeds = itertools.count(first)
    for kind in (*KINDS, "elliptic", "top-coupled"):
        yield tally(kind, [built(next(seeds), kind) for _ in range(count)])
    for flaw in FLAWS:
        yield tally(flaw, [built(next(seeds), KINDS[k % 4], flaw) for k in range(count)])


def lines(first: int, count: int) -> Iterator[list[object]]:
    """The same counts for `richards`, and its median time in seconds."""
    seeds = itertools.count(first)
    for kind in ("stepped", "any steps", "open stubs"):
        rows, times = [], []
        for sweep, truth in (built_lines(next(seeds), kind) for _ in range(count)):
            start, found = time.process_time(), None
            with contextlib.suppress(synth.InputError):
                found = synth.richards(sweep, quarter_wave=QUARTER_WAVE)
            times.append(time.process_time() - start)
            right = found is not None and len(found.impedances) == len(truth)
            errors = abs(found.impedances - truth) if right else np.inf
            far = right and max(errors / found.uncertainty) > 4
            passed = bool(found and found.passed)
            rows.append([right, max(errors / truth) <= 0.02, passed, passed and not right, passed and far])
        yield [kind, count, *np.sum(rows, axis=0).tolist(), float(np.median(times))]


def files() -> Iterator[list[object]]:
    """The public files: LC ladders first, and then coupled-resonator filters."""
    for name in FILES:
        if path := real_data(f"{name}.s2p"):
            found, ratio = min((timed(synth.read(path)) for _ in range(3)), key=lambda pair: pair[1])
            if found is None:
                yield [path.stem, "refused", "", "", "", ratio]
            else:
                top = format_quantity(found.span[1], "Hz", 3)
                yield [path.stem, "passed" if found.passed else "failed", found.order, top, found.rms, ratio]


if __name__ == "__main__":
    first, count = [*map(int, sys.argv[1:]), *(20_000, 100)[len(sys.argv) - 1 :]]
    counts = [
        "Sweeps",
        "Right parts",
        "Within 2 %",
        "Passed",
        "Passed with wrong parts",
        "Passed with a value over 4σ off",
    ]
    print_table(["Ladders", *counts, "Median time ratio to `auto_fit`", "Largest"], ladders(first, count))
    print_table(["File", "Verdict", "Arms", "Valid up to", "Rms error", "Time ratio to `auto_fit`"], files())
    print_table(["Lines", *counts, "Median time (s)"], lines(first, count // 2))
