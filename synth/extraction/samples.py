"""The part of a sweep that is fitted, in the filter's own variables."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from synth.data.arrays import Array
from synth.data.band import Band
from synth.data.sweep import Sweep
from synth.estimation.port_extension import extension_basis

_UNMEASURED = 1e-9  # Analysers fill what they did not measure with zeros, or with −200 dB.
_DIFFERENCES = 4
_OUTLIER = 8  # White noise passes this multiple of its mean power once in 3000 samples.


@dataclass(frozen=True, eq=False)
class Samples:
    """Responses as (response, frequency): the transmission first, then each reflection that was measured.

    `paths` holds the (row, column) of each. Where both directions were measured, the transmission is their
    mean, and its weight √2.
    """

    frequency: Array
    data: Array
    paths: tuple[tuple[int, int], ...]
    weights: Array
    band: Band

    @classmethod
    def of(cls, sweep: Sweep, band: Band) -> "Samples":
        """All of a two-port sweep above DC."""
        present, above = measured(sweep), sweep.frequency > 0
        s, directions = sweep.s[above], int(present[1, 0]) + int(present[0, 1])
        through = (s[:, 1, 0] * present[1, 0] + s[:, 0, 1] * present[0, 1]) / max(directions, 1)
        ports = [port for port in (0, 1) if present[port, port]]
        data = np.array([through, *(s[:, port, port] for port in ports)])
        weights = np.sqrt([max(directions, 1), *[1] * len(ports)])
        return cls(sweep.frequency[above], data, ((1, 0), *((k, k) for k in ports)), weights, band)

    def __len__(self) -> int:
        return len(self.frequency)

    @cached_property
    def lowpass(self) -> Array:
        """Ω at each sample."""
        return self.band.lowpass(self.frequency)

    @cached_property
    def offset(self) -> Array:
        """f − f0 in half bandwidths: close to Ω, but linear in frequency, as a cable's phase is."""
        return (self.frequency - self.band.f0) / (self.band.bw / 2)

    @cached_property
    def passes(self) -> Array:
        """How often each response passes each port's feed, as (response, port)."""
        return np.array([[path.count(port) for port in (0, 1)] for path in self.paths], float)

    @cached_property
    def extension_basis(self) -> Array:
        """The logarithm of a feed's gain by its phase, phase slope, curvature and loss: (term, frequency)."""
        return extension_basis(self.offset)

    def gains(self, feeds: Array) -> Array:
        """What feeds, given as (port, term), multiply each response by."""
        return np.exp(self.passes @ feeds @ self.extension_basis)

    def take(self, index: Array | slice) -> "Samples":
        """Some of the samples."""
        return replace(self, frequency=self.frequency[index], data=self.data[:, index])

    def thinned(self, most: int) -> "Samples":
        """At most so many samples: the middle one of each of as many equal runs."""
        return self.take(self._runs(most)[1])

    def condensed(self, most: int, model: Array) -> "Samples":
        """The thinned samples, with the noise of each run averaged.

        Averaging the data would blur its resonances, so its difference from a good `model` is averaged.
        """
        starts, middles = self._runs(most)
        means = np.add.reduceat(self.data - model, starts, axis=1) / np.diff(starts, append=len(self))
        return replace(self, frequency=self.frequency[middles], data=model[:, middles] + means)

    def _runs(self, most: int) -> tuple[Array, Array]:
        """The first and the middle index of each run."""
        count = -(-len(self) // -(-len(self) // most))
        edges = np.arange(count + 1) * len(self) // count
        return edges[:-1], (edges[:-1] + edges[1:] - 1) // 2

    def rms(self, residual: Array) -> float:
        """The error for each measured S-parameter, of a residual that holds the weights."""
        return float(np.sqrt(np.vdot(residual, residual).real / (len(self) * self.weights @ self.weights)))

    def noise(self, residual: Array) -> float:
        """The white part of a weighted residual, in the measure of `rms`."""
        return float(np.sqrt(self.white_power(residual).sum() / (self.weights @ self.weights)))

    def white_power(self, values: Array) -> Array:
        """The power of the white noise on each row of values at these samples."""
        return _trimmed_power(self._stencils, values)

    @cached_property
    def _stencils(self) -> Array:
        return _stencils(self.offset, _DIFFERENCES)


def measured(sweep: Sweep) -> Array:
    """Which of the four S-parameters hold data."""
    return abs(sweep.s).max(axis=0) > _UNMEASURED


def white_power(position: Array, values: Array, order: int = _DIFFERENCES) -> Array:
    """The power of the white noise on each row of values, from divided differences that cancel the rest."""
    return _trimmed_power(_stencils(position, order), values)


def _stencils(position: Array, order: int) -> Array:
    """The weights of each divided difference, scaled to pass white noise unchanged."""
    order = min(order, len(position) - 1)
    nodes = sliding_window_view(position, order + 1)
    gaps = (nodes[:, :, None] - nodes[:, None, :]) / (nodes[:, -1] - nodes[:, 0])[:, None, None]
    stencils = 1 / (gaps + np.eye(order + 1)).prod(axis=2)
    return stencils / np.linalg.norm(stencils, axis=1, keepdims=True)


def _trimmed_power(stencils: Array, values: Array) -> Array:
    count = len(stencils)
    power = abs(sum(values[:, k : k + count] * weights for k, weights in enumerate(stencils.T))) ** 2
    median = np.partition(power, count // 2, axis=1)[:, count // 2, None]
    kept = power <= _OUTLIER * median / np.log(2)
    return (power * kept).sum(axis=1) / kept.sum(axis=1)
