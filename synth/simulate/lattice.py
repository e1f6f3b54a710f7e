"""The verification of a digital lattice's circuit, against H(z) in pole-zero form."""

import numpy as np

from synth.circuit.graph import Circuit
from synth.circuit.lattice import circuit_response, lattice_span, netlist_scale
from synth.data.arrays import Array
from synth.lattices.result import Lattice, transfer_of
from synth.lattices.structure import attainable_accuracy
from synth.simulate.verification import Verification, verify_circuit

# SPICE is quick on evenly spaced frequencies, so it is given a few such runs, which crowd where the poles do.
_RUNS, _RUN_POINTS = 8, 32
_CIRCUIT_LIMIT = 1e-8  # Over the peak of |H|. The circuit is exact, so this allows for rounding alone.


def verify_lattice(circuit: Circuit, lattice: Lattice) -> Verification:
    """Verify a circuit from `lattice_circuit` against the transfer function that its lattice was made for."""
    transfer, scale = transfer_of(lattice), netlist_scale(lattice)
    edges = np.quantile(resolving_frequencies(lattice), np.linspace(0, 1, _RUNS + 1))
    frequency = np.linspace(edges[:-1], edges[1:], _RUN_POINTS, endpoint=False).T.ravel()
    expected = scale * circuit_response(lattice, frequency)
    limit = max(_CIRCUIT_LIMIT, attainable_accuracy(transfer)) * scale * transfer.peak()
    return verify_circuit(circuit, frequency, expected, limit=limit, against="H(z)")


def resolving_frequencies(lattice: Lattice) -> Array:
    """Rising points of the span that resolve every resonance: they crowd around each pole and its mirror."""
    low, high = lattice_span(lattice)
    around = abs(transfer_of(lattice).angles()) * lattice.sample_rate / (2 * np.pi)
    points = np.r_[np.linspace(low, high, _RUNS * _RUN_POINTS), around[(around > low) & (around < high)]]
    return np.unique(points)
