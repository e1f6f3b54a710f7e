"""Between the fit's normalised unknowns, and matrices and feeds in SI units."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.coupling.response import MatrixModel
from synth.coupling.rotations import node_signs
from synth.data.arrays import Array
from synth.estimation.port_extension import PortExtension, extensions_from_terms
from synth.multiplexer.model import PHASE, State

_LOSSLESS = 1e-10  # A damping this small is rounding.


def upright(state: State) -> State:
    """The same multiplexer with positive main lines. Turning a filter's load round turns its feed by π."""
    feeds, filters = state.feeds.copy(), []
    for port, (plan, matrix) in enumerate(zip(state.layout.plans, state.layout.matrices, strict=True), 1):
        values, damping, slope = matrix.unpack(state.filters[port - 1])
        signs = node_signs(values, plan.topology)
        if slope.any():  # Held slopes would have to turn too, and fix the signs already.
            signs = abs(signs)
        filters.append(matrix.pack(values * np.outer(signs, signs), damping, slope))
        feeds[port, PHASE] += np.pi * (signs[-1] < 0)
    return replace(state, filters=tuple(filters), feeds=feeds)


def matrices_of(state: State, errors: Sequence[Array] | None = None) -> list[CouplingMatrix]:
    """Each channel's coupling matrix, with its standard errors if they are given."""
    found = []
    for k, (band, matrix) in enumerate(zip(state.layout.bands, state.layout.matrices, strict=True)):
        values, damping, slope = matrix.unpack(state.filters[k])
        quality = np.where(
            damping > _LOSSLESS, 1 / (band.fractional * np.maximum(damping, _LOSSLESS)), np.inf
        )
        error = errors[k] if errors else None
        found.append(
            CouplingMatrix(values, band.f0, band.bw, unloaded_q=quality, slope=slope, uncertainty=error)
        )
    return found


def unknowns_of(matrix: CouplingMatrix, model: MatrixModel) -> Array:
    """The unknowns that stand for a coupling matrix."""
    return model.pack(matrix.values, 1 / (matrix.band.fractional * matrix.unloaded_q), matrix.slope)


def feeds_of(state: State) -> list[PortExtension]:
    """The feeds, the common port's first."""
    low, high = state.layout.span
    return extensions_from_terms(state.feeds, (low + high) / 2, (high - low) / 2)
