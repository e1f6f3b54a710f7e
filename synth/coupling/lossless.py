"""The lossless response of bare arrays: how far two differ, how sensitive one is, and how to fit one."""

from collections.abc import Callable

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.band import Band

_ANY_BAND = Band(1.0, 0.01)
_AROUND_THE_BAND = np.linspace(-3, 3, 240)  # An even count avoids Ω = 0, where a loose resonator is singular.
_PASS_BAND = np.linspace(-1, 1, 100)
_NUDGE = 1e-3  # For a symmetric response, a symmetric start may be a saddle point.
_S_ENTRIES = ((0, 0), (1, 0), (1, 1))


def lossless_response(values: Array) -> Array:
    """S over three bandwidths."""
    return CouplingMatrix(values, _ANY_BAND.f0, _ANY_BAND.bw).response(_ANY_BAND.frequency(_AROUND_THE_BAND))


def response_error(values: Array, wanted: Array) -> float:
    """The largest |ΔS| from a `lossless_response`."""
    return float(abs(lossless_response(values) - wanted).max())


def sensitivity(values: Array, topology: Topology) -> float:
    """The most, over the pass band and both ports, of ‖dSkk/dM‖ for a topology's entries."""
    from synth.coupling.response import NodeVoltages

    fields = NodeVoltages(values, np.zeros(topology.order), _PASS_BAND)
    pairs = np.argwhere(np.triu(topology.allowed))
    return float(np.linalg.norm([fields.derivatives(port, port, pairs) for port in (0, 1)], axis=1).max())


def closest_response(start: Array, topology: Topology, wanted: Array) -> Array:
    """A matrix of the topology, refined by least squares towards a `lossless_response`."""
    from synth.coupling.response import NodeVoltages
    from synth.estimation.least_squares import least_squares

    pairs = np.argwhere(np.triu(topology.allowed))
    rows, columns = pairs.T

    def filled(entries: Array) -> Array:
        values = start.copy()
        values[rows, columns] = values[columns, rows] = entries
        return values

    def problem(entries: Array) -> tuple[Array, Callable[[], Array]]:
        fields = NodeVoltages(filled(entries), np.zeros(topology.order), _AROUND_THE_BAND)
        residual = np.array([fields.scattering(i, j) - wanted[:, i, j] for i, j in _S_ENTRIES])
        return residual, lambda: np.array([fields.derivatives(i, j, pairs).T for i, j in _S_ENTRIES])

    nudge = np.random.default_rng(0).normal(scale=_NUDGE, size=len(pairs))
    refined = filled(least_squares(problem, start[rows, columns] + nudge).x)
    return min(refined, start, key=lambda values: response_error(values, wanted))
