"""Port mismatch: what a calibration leaves of each port's directivity and source match.

With those as the diagonal matrices D and Γ at the reference planes, an analyser that should read S reads

    data = S + D + data Γ data

to first order. Since the data stand on both sides, the mismatch adds fixed functions to the model, and a fit
is linear in it. Each port has four terms, the real and imaginary parts of a and then of b, where

    D = a + b,    Γ = conj(a − b).

The part a changes the magnitude of a full reflection, which no lossless circuit does, so it shows well. The
part b is a small reactance at the port, and looks like a change of the circuit's first element. Both need the
stiff prior `MISMATCH_SPREADS`, weighed against `Fit.variance`, or they take up the circuit's own misfit.
"""

import numpy as np

from synth.data.arrays import Array

MISMATCH_TERMS = 4
# A fair calibration leaves −40 dB. The part b is held tighter, so that it is fitted only where a long cable
# tells it from the circuit.
MISMATCH_SPREADS = 0.01, 0.01, 0.002, 0.002


def mismatch_basis(values: Array, point: Array, row: Array, column: Array, ports: int) -> Array:
    """What each term adds to samples of S[row, column] at some frequency `point`, as (port, term, *values).

    An entry that was not measured counts as its reciprocal, or else as zero.
    """
    s = np.zeros((point.max() + 1, ports, ports), complex)
    s[point, column, row] = values
    s[point, row, column] = values
    basis = np.empty((ports, MISMATCH_TERMS, *values.shape), complex)
    for port in range(ports):
        direct, echo = (row == port) & (column == port), s[point, row, port] * s[point, port, column]
        basis[port] = direct + echo, 1j * (direct - echo), direct - echo, 1j * (direct + echo)
    return basis


def directivity_and_match(terms: Array) -> tuple[Array, Array]:
    """Each port's D and Γ, from the mismatch's terms as (port, term)."""
    lossy, lossless = (terms[:, ::2] + 1j * terms[:, 1::2]).T
    return lossy + lossless, (lossy - lossless).conj()


def with_mismatch(s: Array, terms: Array) -> Array:
    """What an analyser reads for S, as (frequency, port, port), with the mismatch given as (port, term).

    >>> float(with_mismatch(np.ones((1, 1, 1)), np.array([[0.006, 0, 0.004, 0]]))[0, 0, 0].real.round(5))
    1.01205
    """
    if not terms.any():
        return s
    directivity, match = directivity_and_match(terms)
    seen = direct = s + np.diag(directivity)
    for _ in range(3):  # Each round gains a factor of about 2Γ.
        seen = direct + np.einsum("fik,fkj->fij", seen * match, seen)
    return seen
