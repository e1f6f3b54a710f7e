"""Ladders from a mask: time and accuracy against order, and the order against SciPy's `cheb1ord`.

Run it as `python benchmarks/ladder.py`.
"""

from support import best_time, print_table, real_data  # isort: skip

import math
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import signal

import synth

Bands = list[tuple[float, float, float]]
KINDS = ("lowpass", "highpass", "bandpass", "bandstop")
MASKS = 200
RIPPLE_DB = 0.1


def chebyshev(order: int, ripple_db: float) -> np.ndarray:
    """The element values of a Chebyshev prototype."""
    gamma = math.sinh(-math.log(math.tanh(ripple_db * math.log(10) / 40)) / (2 * order))
    angles = np.arange(1, order + 1) * np.pi / order
    a, b = np.sin(angles - angles[0] / 2), gamma**2 + np.sin(angles) ** 2
    values = [2 * a[0] / gamma]
    for k in range(order - 1):
        values.append(4 * a[k] * a[k + 1] / (b[k] * values[-1]))
    return np.array(values)


def against_order() -> Iterator[list[object]]:
    """A whole design, with its search, against SciPy's order and poles, which give no element values."""
    for order in (3, 5, 9, 15, 19, 25, 35, 49):
        edge = math.cosh(math.acosh(math.sqrt(1e6 / (10 ** (RIPPLE_DB / 10) - 1))) / (order - 0.5))
        mask = {"pass_bands": [(0, 1, RIPPLE_DB)], "stop_bands": [(edge, math.inf, 60)]}
        found = synth.ladder(**mask, margin_in="stop")

        def peer(edge: float = edge) -> object:
            n, cutoff = signal.cheb1ord(1, edge, RIPPLE_DB, 60, analog=True)
            return signal.cheby1(n, RIPPLE_DB, cutoff, analog=True, output="zpk")

        own = best_time(partial(synth.ladder, **mask), 3)
        error = abs(found.prototype / chebyshev(order, RIPPLE_DB) - 1).max()
        yield [found.order, round(1e3 * own), round(own / best_time(peer, 20)), float(error)]


def random_mask(seed: int) -> tuple[str, bool, Bands, Bands]:
    """Each kind in turn. Every other round is stepped: its limits are eased beside the transitions."""
    rng, kind, stepped = np.random.default_rng(seed), KINDS[seed % 4], seed // 4 % 2 == 1
    ripple, depth = 10 ** rng.uniform(-2, -0.3), rng.uniform(25, 70)
    low, high = 1e8, 1e8 * rng.uniform(1.1, 2)
    below, above = rng.uniform(1.1, 1.8, 2)
    inner, outer = [(low, high)], [(0, low / below), (high * above, math.inf)]
    if kind in ("lowpass", "highpass"):
        inner, outer = [(0, high)], outer[1:]
    passes, stops = (inner, outer) if kind in ("lowpass", "bandpass") else (outer, inner)
    if not stepped:
        return kind, stepped, [(*band, ripple) for band in passes], [(*band, depth) for band in stops]

    def steps(bands: list[tuple[float, float]], eased: float, strict: float) -> Bands:
        shrunk = [(a * rng.uniform(1, 1.04), b / rng.uniform(1, 1.04)) for a, b in bands]
        return [(*band, eased) for band in bands] + [(*band, strict) for band in shrunk]

    return kind, stepped, steps(passes, 5 * ripple, ripple), steps(stops, 0.7 * depth, depth)


def scipy_order(passes: Bands, stops: Bands, peer: Callable[..., Any] = signal.cheb1ord) -> int:
    """SciPy takes one limit of each kind, so it gets the strictest, at the edges of the transitions."""

    def edges(bands: Bands, limit: float) -> np.ndarray:
        widest = [f for low, high, loss in bands if loss == limit for f in (low, high) if 0 < f < math.inf]
        return np.squeeze(widest)

    ripples, depths = [band[2] for band in passes], [band[2] for band in stops]
    with warnings.catch_warnings(action="ignore"):
        answer = peer(
            edges(passes, max(ripples)), edges(stops, min(depths)), min(ripples), max(depths), analog=True
        )
    return int(answer[0])


def against_scipy() -> Iterator[list[object]]:
    """Counts of masks. One above an even order is counted apart if a free load gives SciPy's order."""
    counts: dict[bool, Counter[str]] = {False: Counter(), True: Counter()}
    for seed in range(MASKS):
        _, stepped, passes, stops = random_mask(seed)
        found, peer = synth.ladder(pass_bands=passes, stop_bands=stops), scipy_order(passes, stops)
        verdict = "lower" if found.order < peer else "equal" if found.order == peer else "higher"
        if found.order == peer + 1 and peer % 2 == 0:
            free = synth.ladder(pass_bands=passes, stop_bands=stops, load="free")
            verdict = "even" if free.order <= peer else verdict
        counts[stepped].update([verdict, "all", *["missed"] * (not found.passed)])
    for stepped, count in counts.items():
        columns = ("all", "lower", "equal", "even", "higher", "missed")
        yield ["stepped" if stepped else "plain", *(count[name] for name in columns)]


def recovered() -> Iterator[list[object]]:
    """The largest error in a value, on the two lumped files with noise added."""
    low_pass = np.array([1.7058, 1.2296, 2.5409, 1.2296, 1.7058]) * 50.0 ** np.array([-1, 1, -1, 1, -1])
    known = {
        "lc5-lowpass": low_pass / (2 * np.pi * 2e9),
        "lc3-bandpass": np.array([4.154e-9, 25.406e-12, 43.636e-9, 2.419e-12, 4.154e-9, 25.406e-12]),
    }
    for name, values in known.items():
        if path := real_data(f"lumped/{name}.s2p"):
            clean = synth.read(path)
            for noise in (0.0, 1e-3, 1e-2):
                draws = np.random.default_rng(0).normal(size=(*clean.s.shape, 2)) @ [1, 1j]
                sweep = synth.Sweep(clean.frequency, clean.s + noise * draws)
                found = sorted(part.value for part in synth.ladder(sweep).parts)
                error = float(abs(found / np.sort(values) - 1).max())
                yield [name, noise, error, best_time(partial(synth.ladder, sweep), 1)]


if __name__ == "__main__":
    print_table(
        ["Order", "Time (ms)", "Time ratio to `cheb1ord` + `cheby1`", "Largest element error"],
        against_order(),
    )
    print_table(
        ["Masks", "Count", "Lower", "Equal", "One above an even order", "Higher", "Mask missed"],
        against_scipy(),
    )
    print_table(["File", "Noise", "Largest error in a value", "Time (s)"], recovered())
