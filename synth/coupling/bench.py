"""A coupling matrix in the units of the bench: hertz, coupling coefficients, Qs and seconds."""

from dataclasses import dataclass

import numpy as np

from synth.coupling.matrix import CouplingMatrix, node_names, pencil
from synth.data.arrays import Array


@dataclass(frozen=True)
class Resonator:
    """One resonator, counted from 1.

    `offset` is its diagonal entry and `frequency` where it resonates alone. `group_delay` is that of S11
    at f0 once it and the resonators before it are tuned, while the rest are shorted.
    """

    index: int
    offset: float
    frequency: float
    unloaded_q: float
    group_delay: float


@dataclass(frozen=True)
class Coupling:
    """One non-zero entry M off the diagonal.

    Between resonators, `bandwidth` = bw M and `k` = M bw/f0. At a port, `bandwidth` = bw M² and
    `external_q` = f0/(bw M²). What does not apply is None: all three, for a source-load coupling.
    """

    between: tuple[str, str]
    coupling: float
    bandwidth: float | None = None
    k: float | None = None
    external_q: float | None = None


@dataclass(frozen=True)
class BenchValues:
    """The resonators in order, and the couplings: first the main line, then the others."""

    resonators: tuple[Resonator, ...]
    couplings: tuple[Coupling, ...]


def bench_values(matrix: CouplingMatrix) -> BenchValues:
    """The resonators and couplings of a matrix in bench units.

    >>> m = CouplingMatrix([[0, 1, 0, 0], [1, 0, 1.2, 0], [0, 1.2, 0, 1], [0, 0, 1, 0]], f0=1e9, bw=1e7)
    >>> first, second, _ = bench_values(m).couplings
    >>> first.external_q, second.bandwidth
    (100.0, 12000000.0)
    """
    columns = (
        matrix.values.diagonal()[1:-1],
        resonator_frequencies(matrix),
        matrix.unloaded_q,
        tuning_delays(matrix),
    )
    resonators = (Resonator(k, *row) for k, row in enumerate(np.transpose(columns).tolist(), 1))
    pairs = sorted(np.argwhere(np.triu(matrix.values, 1)).tolist(), key=lambda pair: pair[1] - pair[0] > 1)
    return BenchValues(tuple(resonators), tuple(_coupling(matrix, i, j) for i, j in pairs))


def resonator_frequencies(matrix: CouplingMatrix) -> Array:
    """The frequency at which each resonator's own term, Ω (1 + slope) + M, is zero."""
    return matrix.band.frequency(-matrix.values.diagonal()[1:-1] / (1 + matrix.slope.diagonal()[1:-1]))


def tuning_delays(matrix: CouplingMatrix, *, port: int = 1) -> Array:
    """The reflected group delay at f0, in seconds, with 1, 2, … N resonators tuned in from a port.

    The other resonators are shorted and the far port is not coupled. With x the driven column of A⁻¹,
    S = 1 + 2j x[0], dS/dΩ = −2j xᵀ (W + slope) x, and the delay is −Im(S′/S)/(π bw).

    >>> m = CouplingMatrix([[0, 1, 0], [1, 0, 1], [0, 1, 0]], f0=1e9, bw=1e7)
    >>> (tuning_delays(m) * 1e9).round(2).tolist()
    [63.66]
    """
    step = {1: 1, 2: -1}[port]
    constant, linear = (term[::step, ::step] for term in pencil(matrix))
    delays = []
    for size in range(2, matrix.order + 2):
        # A resonator that couples only to later ones makes the block singular, and has no effect yet.
        x = np.linalg.lstsq(constant[:size, :size], np.eye(size)[0])[0]
        with np.errstate(divide="ignore", invalid="ignore"):  # Critical coupling reflects nothing.
            delays.append((2j * x @ linear[:size, :size] @ x / (1 + 2j * x[0])).imag)
    return np.array(delays) / (np.pi * matrix.bw)


def _coupling(matrix: CouplingMatrix, i: int, j: int) -> Coupling:
    names, value = node_names(matrix.order), float(matrix.values[i, j])
    between, ports = (names[i], names[j]), (i == 0) + (j == matrix.order + 1)
    if ports == 0:
        return Coupling(between, value, matrix.bw * value, k=matrix.band.fractional * value)
    if ports == 1:
        return Coupling(
            between, value, matrix.bw * value**2, external_q=matrix.f0 / matrix.bw / value / value
        )
    return Coupling(between, value)
