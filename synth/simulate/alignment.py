"""The feed on each port that best carries one set of S-parameters onto another."""

from collections.abc import Callable

import numpy as np

from synth.data.arrays import Array, rms
from synth.data.ports import Feed, through_feeds
from synth.rational.least_squares import least_squares

_MAX_SCAN = 4001  # Trial delays, an eighth of a turn apart over the sweep.


def fit_feeds(frequency: Array, model: Array, data: Array) -> tuple[Feed, ...]:
    """For each port, the quadratic phase and constant loss that bring `model` nearest to `data`."""
    centre, half = (frequency[0] + frequency[-1]) / 2, np.ptp(frequency) / 2 or 1.0
    x = (frequency - centre) / half
    basis = np.column_stack([1j * x**0, -1j * x, 1j * x**2, -(x**0)])
    ports = np.eye(model.shape[1])
    touches = ports[:, None] + ports[None]  # How often the entry (i, j) passes each port's feed.

    def problem(terms: Array) -> tuple[Array, Callable[[], Array]]:
        gain = np.exp(basis @ terms.reshape(len(ports), -1).T)
        seen = model * gain[:, :, None] * gain[:, None]
        return seen - data, lambda: np.einsum("fij,ijp,ft->fijpt", seen, touches, basis).reshape(
            *seen.shape, -1
        )

    def feeds(terms: Array) -> tuple[Feed, ...]:
        scaled = terms.reshape(len(ports), -1) / [1, 2 * np.pi * half, half**2, 1]
        return tuple(Feed(float(centre), *row) for row in scaled.tolist())

    product = data * model.conj()
    found = [feeds(least_squares(problem, start.ravel()).x) for start in _starts(x, product)]
    return min(found, key=lambda candidate: rms(through_feeds(model, candidate, frequency) - data))


def _starts(x: Array, product: Array) -> list[Array]:
    """Two guesses: from each port's reflection, and, for well matched ports, from transmission alone."""
    ports = product.shape[1]
    turns = min(4 * len(x), _MAX_SCAN) // 2
    slopes = np.arange(-turns, turns + 1) * np.pi / 8
    scan = np.exp(1j * np.outer(slopes, x))

    def line(values: Array) -> Array:
        sums = scan @ values
        best = abs(sums).argmax()
        return np.array([np.angle(sums[best]), slopes[best], 0, 0])

    reflected = np.array([line(product[:, k, k]) / 2 for k in range(ports)])
    transmitted = np.zeros_like(reflected)
    for k in range(1, ports):
        partner = abs(product[:, k, :k]).sum(axis=0).argmax()
        path = product[:, k, partner]
        transmitted[k] = line(path) - transmitted[partner]
        phase, slope = (reflected[k] + reflected[partner])[:2]
        reflected[k, 0] += np.pi * ((path @ np.exp(-1j * (phase - slope * x))).real < 0)
    return [reflected, transmitted]
