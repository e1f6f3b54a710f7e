"""A coupling matrix as LC resonators whose couplings are half capacitive, half inductive.

SPICE has no susceptance that is constant over frequency. A capacitor and a negative inductor that share
the work, B (f/f0 + f0/f)/2, come within second order of one. With b = bw/f0, the nodal matrices are

    capacitance = ((W + slope)/b + M/2) / (ω0 Z0)      inverse inductance = ω0 ((W + slope)/b − M/2) / Z0

Some branches are negative, but over the resonators both matrices are positive definite, so transients decay.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from synth.circuit.graph import GROUND, Circuit, add, add_gyrator
from synth.coupling.matrix import CouplingMatrix
from synth.data.arrays import Array

# A loop of ideal inductors has no DC operating point, and most SPICEs stop at that. So each coupling
# inductor has a series resistor: large enough to survive rounding, and too small to show in the response.
_BRIDGE_Q = 1e7


def add_resonators(
    circuit: Circuit, matrix: CouplingMatrix, ports: Sequence[str], z0: Sequence[float], *, prefix: str = ""
) -> None:
    """Put the filter between two nets. Its S11 and S22 are minus the matrix's."""
    nets = [ports[0], *(f"{prefix}r{k}" for k in range(1, matrix.order + 1)), ports[1]]
    # Each net's admittances are scaled to its impedance level: a port's own, and the first port's inside.
    level = np.r_[np.full(matrix.order + 1, z0[0]), z0[1]]
    scale = 1 / np.sqrt(np.outer(level, level))
    reactive = matrix.values * scale
    if not matrix.slope[[0, -1]].any():  # A gyrator is an exact port coupling, but cannot carry a slope.
        for port in (0, -1):
            for k in np.flatnonzero(reactive[port, 1:-1]) + 1:
                add_gyrator(circuit, nets[port], nets[k], reactive[port, k])
            reactive[port, 1:-1] = reactive[1:-1, port] = 0
    fractional, angular = matrix.band.fractional, 2 * np.pi * matrix.f0
    tank = (np.diag(np.r_[0, np.ones(matrix.order), 0]) + matrix.slope) * scale / fractional
    capacitive, inductive = tank + reactive / 2, tank - reactive / 2
    for start, end, value in _branches(capacitive, nets):
        add(circuit, "C", start, end, value / angular)
    for start, end, value in _branches(inductive, nets):
        if end != GROUND:
            add(circuit, "R", f"{start}_{end}", end, 1 / (value * _BRIDGE_Q))
            end = f"{start}_{end}"
        add(circuit, "L", start, end, 1 / (angular * value))
    for net, quality in zip(nets[1:-1], matrix.unloaded_q, strict=True):
        if np.isfinite(quality):
            add(circuit, "R", net, GROUND, z0[0] * fractional * quality)
    if min(np.linalg.eigvalsh(half)[0] for half in (capacitive, inductive)) < -1e-13 * tank.max():
        circuit.graph["ac_only"] = True
        circuit.graph["notes"].append(
            "Good for AC analysis only: a coupling between or at the ports makes this form unstable in a "
            "transient. The state-space form is stable."
        )


def _branches(nodal: Array, nets: list[str]) -> list[tuple[str, str, float]]:
    """A nodal matrix as branches: the row sums go to ground, and minus each other entry between two nets."""
    branches = [(net, GROUND, total) for net, total in zip(nets, nodal.sum(axis=1), strict=True)]
    branches += [(nets[i], nets[j], -nodal[i, j]) for i, j in combinations(range(len(nets)), 2)]
    return [branch for branch in branches if abs(branch[2]) > np.finfo(float).eps * abs(nodal).max()]
