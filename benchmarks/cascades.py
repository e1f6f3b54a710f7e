"""Error and time against order, for Darlington cascades, Richards' lines and lossless completion.

python benchmarks/cascades.py
"""

from support import best_time, print_table, real_data  # isort: skip

import time
from collections.abc import Callable, Iterator
from functools import reduce

import numpy as np
from scipy.linalg import solve_continuous_are
from skrf.vectorFitting import VectorFitting

import synth

FREQUENCY = np.linspace(1e6, 400e6, 400)
S = 1j * FREQUENCY / 100e6
ANGLE = np.pi / 2 * FREQUENCY / 201e6
SEEDS = range(10)


def chain(*entries):
    return np.stack(np.broadcast_arrays(*entries, S)[:4], -1).reshape(-1, 2, 2).astype(complex)


def sweep_of(sections, rng, noise=0.0):
    a, b, c, d = reduce(np.matmul, sections).reshape(-1, 4).T
    s = chain(a + b - c - d, 2, 2, b + d - a - c) / (a + b + c + d)[:, None, None]
    return synth.Sweep(FREQUENCY, s + noise * (rng.normal(size=(*s.shape, 2)) @ [1, 1j]))


def ladder(order, rng):
    sections = [chain(1, 0, rng.uniform(0.6, 1.8) * S, 1)]
    for _ in range(order // 2):
        trap = rng.uniform(0.6, 1.8) * S / (1 + (S / rng.uniform(1.1, 3.2)) ** 2)
        sections += [chain(1, trap, 0, 1), chain(1, 0, rng.uniform(0.6, 1.8) * S, 1)]
    return sweep_of(sections, rng)


def lines(impedances, rng, noise):
    cos, sin = np.cos(ANGLE), 1j * np.sin(ANGLE)
    return sweep_of([chain(cos, sin * z / 50, sin * 50 / z, cos) for z in impedances], rng, noise)


def beside_fit(work: Callable[[], object], sweep, order):
    """The time in ms, and its ratio to scikit-rf's vector fit alone, which is told the order."""
    fitter = VectorFitting(sweep.to_network())
    own, peer = best_time(work, 2), best_time(lambda: fitter.vector_fit(order % 2, order // 2), 2)
    return round(1e3 * own), own / peer


def error(result, sweep):
    return float(abs(result.response(sweep.frequency) - sweep.s).max())


def lumped_row(order):
    sweeps = [ladder(order, np.random.default_rng(seed)) for seed in SEEDS]
    found = [synth.cascade(sweep) for sweep in sweeps]
    plain = sum(bool(x.sections) and all(hasattr(section, "arm") for section in x.sections) for x in found)
    times = beside_fit(lambda: synth.cascade(sweeps[0]), sweeps[0], order)
    return order, max(map(error, found, sweeps)), f"{plain} of {len(found)}", *times


def line_row(order):
    errors = []
    for rng in map(np.random.default_rng, SEEDS):
        impedances = np.array([rng.uniform(*((70, 140), (14, 35))[k % 2]) for k in range(order)])
        exact, noisy = (lines(impedances, rng, noise) for noise in (0, 1e-4))
        found = [synth.richards(sweep, quarter_wave=201e6, order=order) for sweep in (exact, noisy)]
        errors.append([error(found[0], exact), *(abs(x.impedances / impedances - 1).max() for x in found)])
    times = beside_fit(lambda: synth.richards(exact, quarter_wave=201e6, order=order), exact, order)
    return order, *np.max(errors, axis=0).tolist(), *times


def completion_row(degree):
    rng = np.random.default_rng(degree)
    poles = -rng.uniform(0.3, 1, degree) + 1j * np.linspace(-degree, degree, degree)
    b = (rng.normal(size=(degree, 2, 2)) @ [1, 1j]) / 16
    a, none = np.diag(poles), np.zeros((2, 2))
    found = synth.complete((a, b, b.T, none))
    own = best_time(lambda: synth.complete((a, b, b.T, none)), 2)
    peer = best_time(lambda: solve_continuous_are(a.conj(), b.conj(), b @ b.conj().T, -np.eye(2)), 2)
    return degree, found.degree, max(check.value for check in found.checks), round(1e3 * own), own / peer


def measured_rows() -> Iterator[tuple]:
    for name in ("ku10-tuned", "coax9-S6", "stripline6", "combline5-galileo"):
        if path := real_data(f"bandpass/{name}.s2p"):
            sweep, found = synth.read(path), []
            seconds = best_time(lambda sweep=sweep, found=found: found.append(synth.cascade(sweep)), 1)
            yield name, found[0].degree, found[0].rms, seconds


def chain_rows() -> Iterator[tuple]:
    names = [
        "combline5-galileo",
        "combline5-iridium",
        "stripline6",
        "coax9-S6",
        "ku10-tuned",
        "ku12-a",
        "lc70",
        "wide7",
    ]
    for name in [*(f"bandpass/{name}.s2p" for name in names), "lumped/ltcc-lowpass.s2p"]:
        if path := real_data(name):
            sweep, start = synth.read(path), time.process_time()
            found = synth.cascade(sweep, form="chain")
            seconds, kinds = (
                time.process_time() - start,
                [x[2] for x in synth.circuit_graph(found).edges(data="kind")],
            )
            sizes = found.degree, kinds.count("L") + kinds.count("C"), len(kinds)
            yield path.stem, found.passed, *sizes, found.rms, found.checks[1].value, seconds


if __name__ == "__main__":
    import warnings

    warnings.filterwarnings("ignore", module="skrf|__main__")
    timing = ["Time (ms)", "Time ratio to scikit-rf"]
    print_table(["Ladder order", "Largest ΔS", "Plain ladders", *timing], map(lumped_row, (3, 7, 11, 15, 19)))
    columns = ["Lines", "Largest ΔS", "Largest ΔZ/Z", "ΔZ/Z at noise 1e-4", *timing]
    print_table(columns, map(line_row, (3, 7, 11, 15, 19)))
    columns = ["Degree of S", "Degree of the completion", "Largest error", "Time (ms)", "Time ratio to SciPy"]
    print_table(columns, map(completion_row, (4, 16, 64)))
    print_table(["Filter", "Degree", "rms ΔS", "Seconds"], measured_rows())
    columns = [
        "File",
        "Passes",
        "Degree",
        "L and C",
        "All elements",
        "rms ΔS",
        "Stopband error (dB)",
        "Seconds",
    ]
    print_table(columns, chain_rows())
