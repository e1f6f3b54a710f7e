"""Between the fit's normalised `Filter` and the public matrix and feeds."""

import numpy as np
from numpy.typing import ArrayLike

from synth.coupling.matrix import CouplingMatrix
from synth.data.arrays import Array
from synth.data.band import Band
from synth.estimation.port_extension import PortExtension, extend_ports, extensions_from_terms
from synth.extraction.state import Filter

_LOSSLESS = 1e-10  # A damping this small is rounding.


def matrix_of(state: Filter, band: Band, uncertainty: Array | None = None) -> CouplingMatrix:
    """The filter's coupling matrix."""
    lossy = state.damping > _LOSSLESS
    quality = np.where(lossy, 1 / (band.fractional * np.where(lossy, state.damping, 1)), np.inf)
    return CouplingMatrix(
        state.values, band.f0, band.bw, unloaded_q=quality, slope=state.slope, uncertainty=uncertainty
    )


def quality_errors(state: Filter, errors: Filter, band: Band) -> Array:
    """The standard error of each Qu: infinite unless the resonator's loss stands clear of zero."""
    known = state.damping > np.maximum(2 * errors.damping, _LOSSLESS)
    return np.where(known, errors.damping / band.fractional / np.where(known, state.damping, 1) ** 2, np.inf)


def response_of(state: Filter, band: Band, frequency: ArrayLike) -> Array:
    """The filter's S-parameters behind its feeds, as (frequency, port, port)."""
    points = np.atleast_1d(np.asarray(frequency, float))
    entries = state.scattering(band.lowpass(points), ((0, 0), (1, 0), (1, 1)))
    return extend_ports(entries.T[:, [[0, 1], [1, 2]]], feeds_of(state, band), points)


def feeds_of(state: Filter, band: Band) -> tuple[PortExtension, PortExtension]:
    """The filter's feeds in SI units."""
    first, second = extensions_from_terms(state.feeds, band.f0, band.bw / 2)
    return first, second


def feed_errors(errors: Filter, band: Band) -> tuple[PortExtension, PortExtension]:
    """The standard errors of the feeds' terms, in SI units."""
    half = band.bw / 2
    first, second = (
        PortExtension(band.f0, *terms)
        for terms in (errors.feeds / [1, 2 * np.pi * half, half**2, 1]).tolist()
    )
    return first, second


def filter_of(matrix: CouplingMatrix, feeds: tuple[PortExtension, ...], band: Band) -> Filter:
    """A matrix and its feeds, normalised to `band`: exact for the matrix's own band, else to first order."""
    stretch, half = matrix.bw / band.bw, band.bw / 2
    scale = np.r_[1, np.full(matrix.order, np.sqrt(stretch)), 1]
    values = matrix.values * np.outer(scale, scale)
    values[1:-1, 1:-1] -= np.eye(matrix.order) * band.lowpass(matrix.f0)
    terms = np.zeros((2, 4))
    for port, feed in enumerate(feeds):
        slope = -2 * np.pi * feed.delay + 2 * feed.curvature * (band.f0 - feed.reference)
        terms[port] = np.angle(feed.gain(band.f0)), slope * half, feed.curvature * half**2, feed.loss
    slopes = matrix.slope * np.outer(scale, scale) / stretch
    return Filter(values, 1 / (band.fractional * matrix.unloaded_q), slopes, terms)
