"""Rational fitting against scikit-rf's `auto_fit`, the cost of passivity, and the memory of a large fit.

Run it as `python benchmarks/fitting.py`. It exits with 1 if the fit with no settings is less accurate than
`auto_fit` or takes over half its time, if the large fit takes over 1 GB, or if a passive fit of up to 32
ports takes over twenty times the plain one, or over 2 GB.
"""

from support import best_time, print_table, real_data  # isort: skip

import resource
import sys
import time
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
from skrf.vectorFitting import VectorFitting

import synth
from synth.data.arrays import rms

RACED = ["bandpass/ku10-tuned.s2p", "formats/agilent_e5071b.s4p"]
OTHERS = ["stripline6", "coax9-S1", "coax9-S6", "combline5-galileo", "combline5-iridium"]
MOST_TIME, MOST_MEGABYTES = 0.5, 1000
MOST_PASSIVE_TIME, MOST_PASSIVE_MEGABYTES = 20, 2000
missed: list[str] = []


def sweeps(names: list[str]) -> Iterator[tuple[str, synth.Sweep]]:
    for path in filter(None, map(real_data, names)):
        yield path.stem, synth.read(path)


def peer(sweep: synth.Sweep) -> tuple[float, float]:
    """The time and the rms error of `auto_fit`."""
    fitter, ports = VectorFitting(sweep.to_network()), range(sweep.ports)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It warns that its model is not passive.
        seconds = best_time(fitter.auto_fit, 3)
    model = [[fitter.get_model_response(i, j, sweep.frequency) for j in ports] for i in ports]
    return seconds, rms(np.moveaxis(model, -1, 0) - sweep.s)


def race() -> Iterator[list[object]]:
    for name, sweep in sweeps(RACED):
        seconds, error = peer(sweep)
        yield [name, "scikit-rf", "", error, seconds, 1]
        for label, limit in (("synth, no settings", None), ("synth, to scikit-rf's error", error)):
            work = partial(synth.fit, sweep, limit=limit)
            model, own = work(), best_time(work, 3)
            if limit is None and (model.rms > error or own > MOST_TIME * seconds):
                missed.append(name)
            yield [name, label, model.order, model.rms, own, own / seconds]


def passive() -> Iterator[list[object]]:
    for name, sweep in sweeps([*RACED, *(f"bandpass/{name}.s2p" for name in OTHERS)]):
        free, start = synth.fit(sweep), time.process_time()
        model = synth.fit(sweep, passive=True)
        yield [name, free.order, free.rms, model.order, model.rms, time.process_time() - start]


def peak_megabytes() -> float:
    """The most memory that this process has held so far."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def chain(ports: int, rng: np.random.Generator) -> synth.Sweep:
    """Lossy coils in a row, with a port and a capacitor at each node. One mode is lossless."""
    frequency = np.linspace(0, 5e9, 81)
    s, steps, one = 2j * np.pi * frequency[:, None, None], np.diff(np.eye(ports), axis=0), np.eye(ports)
    y = steps.T @ (steps / (0.5 + s * rng.uniform(0.3e-9, 0.5e-9, (ports - 1, 1)))) + s * 1e-13 * one
    return synth.Sweep(frequency, 2 * np.linalg.inv(one + 50 * y) - one)


def bus(ports: int, rng: np.random.Generator) -> synth.Sweep:
    """Coupled lines with noise of 1e-4. They lose at most 0.2 dB, so every singular value is near one."""
    frequency, modes = np.linspace(1e7, 5e9, 201)[:, None], ports // 2
    shapes, mismatch = np.linalg.qr(rng.normal(size=(modes, modes)))[0], rng.uniform(-0.17, 0.17, modes)
    loss = 0.02 * (1 - 1 / (1 + 1j * frequency / 2e9))
    line = np.exp(-2j * np.pi * frequency * rng.uniform(0.25e-9, 0.35e-9, modes) - loss)
    near, far = (
        shapes * (x / (1 - (mismatch * line) ** 2))[:, None] @ shapes.T
        for x in (mismatch * (1 - line**2), line * (1 - mismatch**2))
    )
    s = np.block([[near, far], [far, near]])
    return synth.Sweep(frequency[:, 0], s + rng.normal(size=(*s.shape, 2)) @ [1e-4, 1e-4j] / np.sqrt(2))


def many_ports() -> Iterator[list[object]]:
    """Both times include the exact test of passivity, which every `synth fit` makes."""
    rng = np.random.default_rng(1)
    made = [(kind.__name__, kind(ports, rng)) for kind in (chain, bus) for ports in (4, 8, 16, 32)]
    for name, sweep in [*sweeps(["faults/sweeps/chain.s18p"]), *made]:
        row: list[object] = [name, sweep.ports]
        times = []
        for enforced in (False, True):
            start = time.process_time()
            model = synth.fit(sweep, passive=enforced)
            good = model.passive and model.passed
            times.append(time.process_time() - start)
            row += [model.rms, times[-1]]
        if not good or times[1] > MOST_PASSIVE_TIME * times[0] or peak_megabytes() > MOST_PASSIVE_MEGABYTES:
            missed.append(f"the passive {name} of {sweep.ports} ports")
        yield [*row, times[1] / times[0], round(peak_megabytes())]


def large(ports: int = 16, order: int = 60, points: int = 2000) -> list[object]:
    """A random network with noise of 1e-4. The memory is the peak of the whole process."""
    rng = np.random.default_rng(0)
    upper = 2e9 * np.pi * (1j * np.linspace(0.02, 0.98, order // 2) - rng.uniform(0.002, 0.006, order // 2))
    shapes = rng.normal(size=(order // 2, ports, ports, 2)) @ [0.02, 0.02j] * -upper.real[:, None, None]
    terms = np.r_[upper, upper.conj()], np.r_[shapes, shapes.conj()], np.zeros((ports, ports))
    frequency = np.linspace(1e6, 1e9, points)
    s = synth.RationalModel(*terms, 50, (0, 1e9)).response(frequency)
    s += rng.normal(size=(*s.shape, 2)) @ [1e-4, 1e-4j] / np.sqrt(2)
    start = time.process_time()
    model = synth.fit(synth.Sweep(frequency, s))
    megabytes = peak_megabytes()
    if megabytes > MOST_MEGABYTES or model.order != order:
        missed.append("the large fit")
    return [ports, points, model.order, model.rms, time.process_time() - start, round(megabytes)]


if __name__ == "__main__":
    print_table(["Ports", "Points", "Poles found", "Rms error", "Seconds", "Peak MB"], [large()])
    print_table(["File", "Fit", "Poles", "Rms error", "Seconds", "Time ratio to scikit-rf"], race())
    print_table(["File", "Poles", "Rms error", "Passive poles", "Passive rms error", "Seconds"], passive())
    columns = [
        "Rms error",
        "Seconds",
        "Passive rms error",
        "Passive seconds",
        "Time ratio, passive to plain",
        "Peak MB",
    ]
    print_table(["Network", "Ports", *columns], many_ports())
    sys.exit(f"Missed: {'; '.join(missed)}" if missed else 0)
