"""Port extension: the phase, delay and loss between an analyser's reference plane and the circuit.

A fit holds each port's extension as four `terms`, the coefficients of `extension_basis` over a position that
is linear in frequency and of order 1. A delay is a negative phase slope. Users see a `PortExtension`, in SI
units.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from synth.data.arrays import Array

TERMS = 4
PHASE, SLOPE, CURVATURE, LOSS = range(TERMS)

_ZOOM_POINTS = 9  # Slopes tried within one step either side of the best, which makes the step 4 times finer.
_SCAN_ENTRIES = 2**20  # Of the table of trial slopes by samples, so many are held at once.
_SLOPE_STEP = np.pi / 8  # Between the phase slopes of the delay scan: 45° from end to end of the sweep.
_MOST_STEPS = 2000  # Of that scan, either way from no delay, which bounds its time.
_STRETCHES = 12  # Parts of a sweep in which the group delay is taken: enough that some lie in a stopband.
_REFLECTING = 0.8  # A stretch reflects fully if |S| stays above this share of that in the best one.
_LEAST_DELAY = 0.85  # The quantile of the stretches' slopes that stands for the least delay, despite noise.


@dataclass(frozen=True)
class PortExtension:
    """The matched line in front of one port.

    With Δ = f − `reference` in hertz, a wave that passes it once is multiplied by

        exp(−loss + j (phase − 2π delay Δ + curvature Δ²)).

    `phase` is in radians, `delay` in seconds, `curvature` in radians per hertz squared, `loss` in nepers.
    """

    reference: float
    phase: float = 0.0
    delay: float = 0.0
    curvature: float = 0.0
    loss: float = 0.0

    def gain(self, frequency: ArrayLike) -> Array:
        """The one-way transmission at each frequency."""
        offset = np.asarray(frequency, float) - self.reference
        angle = self.phase - 2 * np.pi * self.delay * offset + self.curvature * offset**2
        return np.exp(1j * angle - self.loss)


def extend_ports(s: Array, extensions: Sequence[PortExtension], frequency: ArrayLike) -> Array:
    """S-parameters, as (frequency, port, port), seen through one extension on each port."""
    gain = np.stack([extension.gain(frequency) for extension in extensions], axis=-1)
    return s * gain[:, :, None] * gain[:, None, :]


def extension_basis(position: Array) -> Array:
    """The derivative of the logarithm of an extension's gain by each term, as (term, frequency)."""
    return np.array([1j * position**0, 1j * position, 1j * position**2, -(position**0)])


def extensions_from_terms(terms: Array, centre: float, half_span: float) -> list[PortExtension]:
    """An extension for each row of terms, where the position is (f − centre) / half_span."""
    rows = terms / _per_si_unit(half_span) + 0.0
    rows[:, PHASE] = np.angle(np.exp(1j * rows[:, PHASE]))
    return [PortExtension(centre, *row) for row in rows.tolist()]


def extension_errors(errors: Array, centre: float, half_span: float) -> list[PortExtension]:
    """The same for the standard errors of the terms."""
    return [PortExtension(centre, *row) for row in abs(errors / _per_si_unit(half_span)).tolist()]


def terms_of(extension: PortExtension, centre: float, half_span: float) -> Array:
    """The inverse of `extensions_from_terms`, for an extension with any reference frequency."""
    delay = extension.delay - extension.curvature * (centre - extension.reference) / np.pi
    phase = np.angle(extension.gain(centre))
    return np.array([phase, delay, extension.curvature, extension.loss]) * _per_si_unit(half_span)


def _per_si_unit(half_span: float) -> Array:
    return np.array([1, -2 * np.pi * half_span, half_span**2, 1])


def delay_spectrum(position: Array, values: Array, slopes: Array, basis: Array | None = None) -> Array:
    """Σ values × exp(−j slope × position), for each of some evenly spaced phase slopes.

    With `values` = data × conj(model), its magnitude peaks at the slope that the model lacks, and its angle
    there is the phase that the model lacks. With a `basis` as (sample, column), the sum is taken against
    each column, and the result is laid out as (slope, column).
    """
    step = np.exp(-1j * (slopes[-1] - slopes[0]) / max(len(slopes) - 1, 1) * position)
    sums = []
    for block in np.array_split(slopes, min(len(slopes) * len(position) // _SCAN_ENTRIES + 1, len(slopes))):
        # A running product is several times faster than an exponential for each slope.
        turns = np.empty((len(block), len(position)), complex)
        turns[0], turns[1:] = values * np.exp(-1j * block[0] * position), step
        turns = np.cumprod(turns, axis=0)
        sums.append(turns.sum(axis=1) if basis is None else turns @ basis)
    return np.concatenate(sums)


def scan_delay(
    position: Array,
    values: Array,
    width: float,
    *,
    points: int = 61,
    zooms: int = 2,
    basis: Array | None = None,
) -> tuple[float, float]:
    """The phase and phase slope of the delay in some values: the peak of their `delay_spectrum`.

    It tries so many `points` within ±`width`, and then `zooms` finer grids around the best. The default suits
    a width of about three turns across the samples. With an orthonormal `basis`, conjugated, the slope is
    the one without which most of the values lie in its span.

    >>> position = np.linspace(-1, 1, 50)
    >>> np.round(scan_delay(position, np.exp(1j * (0.5 - 2.1 * position)), 9), 2).tolist()
    [0.5, -2.1]
    """
    slope = 0.0
    for count in (points, *[_ZOOM_POINTS] * zooms):
        slopes, step = np.linspace(slope - width, slope + width, count, retstep=True)
        power = abs(delay_spectrum(position, values, slopes, basis).reshape(count, -1)) ** 2
        slope, width = float(slopes[np.argmax(power.sum(axis=1))]), float(step)
    return float(np.angle(values @ np.exp(-1j * slope * position))), slope


def extension_starts(position: Array, product: Array) -> list[Array]:
    """Starts for the terms, as (port, term), from delay scans of `product` = data × conj(model).

    The first is from each port's reflection, and the second, for well matched ports, from transmission alone.
    The third goes from the strongest reflection by transmission, for ports whose own was not measured.
    """
    ports, steps = product.shape[1], min(2 * len(position), _MOST_STEPS)

    def scanned(values: Array) -> Array:
        found = scan_delay(position, values, steps * _SLOPE_STEP, points=2 * steps + 1, zooms=0)
        return np.array([*found, 0, 0]) * values.any()

    reflected = np.array([scanned(product[:, k, k]) / 2 for k in range(ports)])
    transmitted, paths, sides = np.zeros_like(reflected), product + product.mT, np.ones(ports)
    for k in range(1, ports):
        partner = abs(paths[:, k, :k]).sum(axis=0).argmax()
        path = paths[:, k, partner]
        transmitted[k], sides[k] = scanned(path) - transmitted[partner], -sides[partner]
        # A reflection passes its port twice, which leaves the sign of the transmission open.
        both = reflected[k] + reflected[partner]
        reflected[k, PHASE] += np.pi * (
            (path @ np.exp(-1j * (both[PHASE] + both[SLOPE] * position))).real < 0
        )
    # What one end of a path gains, the other can give up.
    best = abs(product).sum(axis=0).diagonal().argmax()
    anchored = transmitted + np.outer(sides * sides[best], reflected[best] - transmitted[best])
    return [reflected, transmitted, anchored]


def least_delay_slope(position: Array, reflection: Array) -> float:
    """The phase slope of a reflection where its group delay is least: a first guess at twice the port's.

    A filter only adds to the delay, and adds least far out in its stopband, where it reflects everything.
    """
    steps, turns = np.diff(position), reflection[1:] * reflection[:-1].conj()
    fine = steps <= 1.01 * np.median(steps)  # Wide steps may hide whole turns.
    coarse = float(np.angle(turns[fine].sum()) / steps[fine].mean())
    parts = np.array_split(np.arange(len(position)), max(min(_STRETCHES, len(position) // 3), 1))
    angle = np.unwrap(np.angle(reflection * np.exp(-1j * coarse * position)))
    centred = [position[part] - position[part].mean() for part in parts]
    slopes = np.array([x @ angle[part] / (x @ x) for x, part in zip(centred, parts, strict=True)])
    return coarse + slope_of_least_delay(slopes, reflection, parts)


def slope_of_least_delay(slopes: Array, reflection: Array, stretches: Sequence[Array]) -> float:
    """Given the phase slope over each of some stretches, that of the least delay where the port reflects."""
    levels = np.array([abs(reflection[part]).min() for part in stretches])
    return float(np.quantile(slopes[levels >= _REFLECTING * levels.max()], _LEAST_DELAY))
