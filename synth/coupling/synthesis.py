"""From a filter's poles and zeros to a coupling matrix, as in Cameron's synthesis.

No polynomial is formed, since coefficients lose about a digit for every two resonators.

A filter with |S21|² = 1/(1 + K(Ω)²), where K is real, has S11 = S22, so it splits into an even and an odd
one-port. The N roots of K = j are the poles of the first, if above the real axis, and the conjugate poles of
the second, if below. The modes of the whole filter come in nearly equal pairs, but those of each half do not,
so every step is a well-conditioned eigenvalue problem.

The generalised Chebyshev filter has K = e C, where e² = 1/(10^(RL/10) − 1). With Ω = (z + 1/z)/2, its
filtering function is C = (B + 1/B)/2, where B(z) = Π (z − a)/(1 − az). This Blaschke product has one a inside
the unit circle for each transmission zero, and a = 0 for each at infinity.
"""

from typing import NamedTuple

import numpy as np

from synth.coupling.approximation import Characteristic
from synth.coupling.given_zeros import unmatched
from synth.coupling.rotations import to_folded
from synth.data.arrays import Array

_NEWTON_STEPS = 2  # The poles lose a digit for each 20 dB of return loss, and so many steps restore them.
# A predistorted filter transmits this much less than everything at its peak, which keeps the two reflection
# zeros there apart.
_PEAK_LOSS = 1e-7


class Prototype(NamedTuple):
    """A lossless response: the `roots` of K = j, the finite `zeros` of S21, and arctan(1/K(∞))."""

    roots: Array
    zeros: Array
    through: float

    @classmethod
    def chebyshev(cls, order: int, return_loss: float, zeros: Array) -> "Prototype":
        """The generalised Chebyshev filter. `zeros` are in Ω, with complex ones in conjugate pairs."""
        ripple = 1 / np.sqrt(np.expm1(return_loss * np.log(10) / 10))
        inverse = 1 / np.asarray(zeros, complex)
        centres = np.r_[inverse / (1 + np.sqrt(1 - inverse**2)), np.zeros(order - len(zeros))]
        z = _solve_blaschke(centres, -1j * np.exp(-np.arcsinh(1 / ripple)))
        at_infinity = np.prod(-centres).real  # B(0), which is zero unless the filter is fully canonical.
        return cls((z + 1 / z) / 2, zeros, np.arctan(2 * at_infinity / (ripple * (1 + at_infinity**2))))

    @classmethod
    def of(cls, function: Characteristic, band_stop: bool) -> "Prototype":
        """The filter of a characteristic function G. K is 1/G, or −G for a band-stop filter."""
        if band_stop:
            return cls(function.roots, function.inner, -np.arctan2(1, function.at_infinity))
        return cls(function.roots, function.outer, np.arctan(function.at_infinity))

    @property
    def poles(self) -> Array:
        """The poles in Ω, which lie above the real axis."""
        return self.roots.real + 1j * abs(self.roots.imag)

    @property
    def symmetric(self) -> bool:
        """Whether the response is the same at Ω and −Ω, in a way that leaves every resonator at f0."""
        order, count = len(self.roots), len(self.zeros)
        mirrored = all(unmatched(x, -x.conj()) is None for x in (self.zeros, self.poles))
        return mirrored and not (count == order and order % 2)

    def folded(self) -> Array:
        """The N+2 matrix in folded form."""
        order, direct = len(self.roots), -np.tan(self.through / 2)  # The source-load coupling.
        even_offsets, even = _one_port(self.roots[self.roots.imag > 0], direct)
        odd_offsets, odd = _one_port(self.roots[self.roots.imag <= 0].conj(), -direct)
        matrix = np.zeros((order + 2, order + 2))
        matrix[0, 1:] = np.r_[even / np.sqrt(2), odd / np.sqrt(2), direct]
        matrix[1:-1, -1] = np.r_[even, -odd] / np.sqrt(2)
        return to_folded(matrix + matrix.T + np.diag(np.r_[0, even_offsets, odd_offsets, 0]))

    def predistorted(self, damping: float) -> Array:
        """The folded matrix whose poles return to these once its resonators lose `damping` more.

        The poles move towards the axis, and S21 is scaled down until its peak is one. The reflection zeros
        follow from |S11|² = 1 − |S21|², and those above the axis are taken. The residues of S then give the
        ports' couplings to the complex modes, which a complex rotation makes real. What rounding leaves of
        the imaginary parts is returned too. There must be fewer than N zeros.
        """
        poles = self.poles - 1j * damping
        both = np.r_[poles, poles.conj()]

        def numerator(lowpass: Array) -> Array:
            return (lowpass[:, None] - self.zeros).prod(axis=1)

        def slopes(roots: Array) -> Array:
            return (roots[:, None] - roots + np.eye(len(roots))).prod(axis=1)

        # Each peak of |S21| is about as wide as its pole is near the axis.
        places, widths = poles.real, 2 * poles.imag
        for _ in range(6):
            grid = (places[:, None] + np.outer(widths, np.linspace(-1, 1, 21))).ravel()
            size = abs(numerator(grid) / (grid[:, None] - poles).prod(axis=1)).reshape(len(poles), -1)
            places, widths = grid.reshape(size.shape)[np.arange(len(poles)), size.argmax(axis=1)], widths / 10
        gain = (1 - _PEAK_LOSS) / size.max()
        residues = (gain * numerator(both)) ** 2 / slopes(both)
        nulls = np.linalg.eigvals(np.diag(both) + residues[:, None])
        nulls = nulls[np.argsort(-nulls.imag)[: len(poles)]]
        source = np.sqrt((poles[:, None] - nulls).prod(axis=1) / (2j * slopes(poles)))
        ports = np.c_[source, gain * numerator(poles) / (2 * slopes(poles) * source)]
        matrix = np.zeros((len(poles) + 2,) * 2, complex)
        matrix[1:-1, 1:-1] = 1j * ports @ ports.T - np.diag(poles)
        matrix[1:-1, [0, -1]], matrix[[0, -1], 1:-1] = ports, ports.T
        return to_folded(matrix)


def _solve_blaschke(centres: Array, value: complex) -> Array:
    """The roots of B(z) = value, from a unitary state-space form of 1/B with feedback around it."""
    size = len(centres)
    system = np.eye(size + 1, dtype=complex)  # The states, then the input or output.
    for k, centre in enumerate(centres):
        gain = np.sqrt(1 - abs(centre) ** 2)
        system[[k, size]] = np.array([[centre, gain], [gain, -centre.conjugate()]]) @ system[[k, size]]
    feedback = np.outer(system[:-1, -1], system[-1, :-1]) / (1 / value - system[-1, -1])
    z = np.linalg.eigvals(system[:-1, :-1] + feedback)
    for _ in range(_NEWTON_STEPS):
        above, below = z[:, None] - centres, 1 - z[:, None] * centres
        z = z - np.log(np.prod(above / below, axis=1) / value) / (1 / above + centres / below).sum(axis=1)
    return z


def _one_port(poles: Array, susceptance: float) -> tuple[Array, Array]:
    """The offsets and port couplings of the lossless one-port with these poles and this port susceptance d.

    Terminated, its resonators have the matrix H − (d + j) b bᵀ, with couplings b √(1 + d²). The triangular
    matrix with −poles on the diagonal and −2j b bᵀ above it, b = √Im(poles), has that form.
    """
    weights = np.sqrt(poles.imag)
    outer = np.outer(weights, weights)
    hermitian = np.diag(-poles.real) + 1j * (np.tril(outer, -1) - np.triu(outer, 1)) + susceptance * outer
    offsets, modes = np.linalg.eigh(hermitian)
    return offsets, abs(weights @ modes) * np.hypot(1, susceptance)
