"""The port extensions that best carry a simulated response onto a measured one."""

from dataclasses import dataclass

import numpy as np

from synth.data.arrays import Array
from synth.estimation.model import Derivatives, Fit, Model
from synth.estimation.port_extension import PHASE, SLOPE, TERMS, PortExtension, scan_delay
from synth.estimation.samples import Grid

_SLOPE_STEP = np.pi / 8  # Between trial delays: an eighth of a turn across the sweep.
_MOST_STEPS = 2000  # Either way from no delay, which bounds the scan's time.


@dataclass(frozen=True, eq=False)
class _Simulated(Model):
    """A circuit with no unknowns of its own."""

    samples: Grid
    s: Array

    def circuit(self, x: Array) -> tuple[Array, Derivatives]:
        return self.samples.pick(self.s), lambda gains, out: None


def fit_extensions(frequency: Array, model: Array, data: Array) -> tuple[PortExtension, ...]:
    """For each port, the quadratic phase and constant loss that bring `model` nearest to `data`."""
    samples = Grid.whole(frequency, data)
    starts = _starts(samples.position, data * model.conj())
    fits = (Fit(_Simulated(samples, model), start.ravel()).refined() for start in starts)
    return tuple(samples.extensions(min(fits, key=lambda fit: fit.rms).x.reshape(-1, TERMS)))


def _starts(position: Array, product: Array) -> list[Array]:
    """Two guesses: from each port's reflection, and, for well matched ports, from transmission alone."""
    ports, steps = product.shape[1], min(2 * len(position), _MOST_STEPS)

    def line(values: Array) -> Array:
        return np.array(
            [*scan_delay(position, values, steps * _SLOPE_STEP, points=2 * steps + 1, zooms=0), 0, 0]
        )

    reflected = np.array([line(product[:, k, k]) / 2 for k in range(ports)])
    transmitted = np.zeros_like(reflected)
    for k in range(1, ports):
        partner = abs(product[:, k, :k]).sum(axis=0).argmax()
        path = product[:, k, partner]
        transmitted[k] = line(path) - transmitted[partner]
        # A reflection passes its port twice, which leaves the sign of the transmission open.
        both = reflected[k] + reflected[partner]
        reflected[k, PHASE] += np.pi * (
            (path @ np.exp(-1j * (both[PHASE] + both[SLOPE] * position))).real < 0
        )
    return [reflected, transmitted]
