"""The N+2 coupling matrix of a band-pass filter, and its response."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from synth.data.arrays import Array, frozen
from synth.data.band import Band
from synth.data.errors import InputError
from synth.data.result import Result

_ROUNDING = 1e-3  # How far from symmetric a matrix printed to a few decimals may be.
_BLOCK = 2048  # Frequencies solved at once, which bounds the memory.


@dataclass(frozen=True, eq=False, init=False)
class CouplingMatrix(Result):
    """A real symmetric (N+2)×(N+2) matrix M, with the source first and the load L = N + 1 last.

    With Ω = (f/f0 − f0/f) f0/bw and W = diag(0, 1, …, 1, 0):

        A = Ω (W + slope) + M − j diag(1, f0/(bw Qu₁), …, f0/(bw Qu_N), 1)
        S11 = 1 + 2j A⁻¹[0,0]     S21 = −2j A⁻¹[L,0]     S22 = 1 + 2j A⁻¹[L,L]

    A positive diagonal entry is a resonator tuned low. `unloaded_q` is infinite for a lossless resonator.
    `uncertainty`, when known, is each entry's standard error: infinite where the data cannot determine it.

    >>> m = CouplingMatrix([[0, 1, 0], [1, 0, 1], [0, 1, 0]], f0=1e9, bw=1e7)
    >>> round(float(abs(m.response([1e9])[0, 1, 0])), 12)
    1.0
    """

    values: Array
    f0: float
    bw: float
    unloaded_q: Array
    slope: Array
    uncertainty: Array | None

    def __init__(
        self,
        values: ArrayLike,
        f0: float,
        bw: float,
        *,
        unloaded_q: ArrayLike = np.inf,
        slope: ArrayLike | None = None,
        uncertainty: ArrayLike | None = None,
    ) -> None:
        matrix, band = _symmetric(values, "matrix"), Band(float(f0), float(bw))
        quality = np.asarray(unloaded_q, float)
        if quality.shape not in ((), (len(matrix) - 2,)) or not (quality > 0).all():
            raise InputError("the unloaded Qs are unusable", f"Give {len(matrix) - 2} positive values.")
        fields: dict[str, Any] = {
            "values": matrix,
            "slope": frozen(np.zeros_like(matrix)) if slope is None else _symmetric(slope, "slope"),
            "uncertainty": None if uncertainty is None else frozen(uncertainty),
        }
        for name, value in fields.items():
            if value is not None and value.shape != matrix.shape:
                raise InputError(f"the {name} has another size than the matrix", "Give one for each entry.")
        fields |= {
            "f0": band.f0,
            "bw": band.bw,
            "unloaded_q": frozen(np.broadcast_to(quality, len(matrix) - 2)),
        }
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype=dtype, copy=copy)

    @property
    def order(self) -> int:
        """The number of resonators."""
        return len(self.values) - 2

    @property
    def band(self) -> Band:
        """The band that the matrix is normalised to."""
        return Band(self.f0, self.bw)

    def response(self, frequency: ArrayLike) -> Array:
        """The S-parameters at positive frequencies in hertz, as (frequency, port, port)."""
        lowpass = np.atleast_1d(self.band.lowpass(frequency))
        constant, linear = pencil(self)
        ports = np.eye(len(constant))[:, [0, -1]]
        blocks = [
            ports.T @ np.linalg.solve(block[:, None, None] * linear + constant, ports)
            for block in np.split(lowpass, range(_BLOCK, len(lowpass), _BLOCK))
        ]
        return np.eye(2) + 2j * np.concatenate(blocks) * np.array([[1, -1], [-1, 1]])


def pencil(matrix: CouplingMatrix) -> tuple[Array, Array]:
    """The constant and the linear term of A(Ω)."""
    damping = np.r_[1, 1 / (matrix.band.fractional * matrix.unloaded_q), 1]
    return matrix.values - 1j * np.diag(damping), np.diag(np.r_[0, np.ones(matrix.order), 0]) + matrix.slope


def node_names(order: int) -> list[str]:
    """The labels of the rows: S, 1, …, N, L."""
    return ["S", *map(str, range(1, order + 1)), "L"]


def _symmetric(values: ArrayLike, name: str) -> Array:
    try:
        matrix = np.array(values, complex)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"the {name} is not a table of numbers", "Give rows of equal length.") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or len(matrix) < 3:
        raise InputError(f"the {name} has the shape {matrix.shape}", "Give N+2 rows of N+2 numbers.")
    if matrix.imag.any() or not np.isfinite(matrix).all():
        raise InputError(f"the {name} has entries that are not real numbers", "Give loss as unloaded Q.")
    skew = abs(matrix - matrix.T)
    if skew.max() > _ROUNDING * max(1.0, abs(matrix).max()):
        names = node_names(len(matrix) - 2)
        i, j = (names[k] for k in np.unravel_index(skew.argmax(), skew.shape))
        raise InputError(f"the {name} is not symmetric", f"Make the entries {i}-{j} and {j}-{i} equal.")
    return frozen(matrix.real / 2 + matrix.real.T / 2)


class Holder(Protocol):
    """A result with one filter's matrix, such as an extraction or a multiplexer's channel."""

    @property
    def matrix(self) -> CouplingMatrix:
        """The filter."""


Target = CouplingMatrix | Holder


def as_matrix(given: Target) -> CouplingMatrix:
    """The matrix itself, or the one that a result holds."""
    matrix = getattr(given, "matrix", given)
    if not isinstance(matrix, CouplingMatrix):
        raise InputError(
            f"a {type(given).__name__} is not a coupling matrix",
            "Pass the result of synth.design, synth.extract or synth.read_matrix.",
        )
    return matrix


_NEGLIGIBLE = 1e-10  # A weaker bypass than this is rounding, and its zero is at infinity.


def transmission_zeros(matrix: CouplingMatrix | ArrayLike, *, lossy: bool = False) -> Array:
    """The finite Ω at which S21 = 0, by rising real part. The resonators' loss counts only if `lossy`.

    They are the roots of the minor of A(Ω) without the source's row and the load's column. Without loss
    they are real, or come in conjugate pairs.

    >>> triplet = [[0, 1, 0, 0, 0], [1, 0, 1, 0.5, 0], [0, 1, 0, 1, 0], [0, 0.5, 1, 0, 1], [0, 0, 0, 1, 0]]
    >>> transmission_zeros(triplet).round(9).tolist()
    [(2+0j)]
    """
    constant, linear = (term[1:, :-1] for term in _zeros_pencil(matrix, lossy))
    return _finite_roots(constant if constant.imag.any() else constant.real, linear)


def reflection_zeros(matrix: CouplingMatrix | ArrayLike, *, port: int = 1, lossy: bool = False) -> Array:
    """The Ω at which S11, or S22 for port 2, is zero: the roots of det A with that port's load negated.

    >>> pair = [[0, 1, 0, 0], [1, 0, 1.25, 0], [0, 1.25, 0, 1], [0, 0, 1, 0]]
    >>> reflection_zeros(pair).real.round(9).tolist()
    [-0.75, 0.75]
    """
    constant, linear = _zeros_pencil(matrix, lossy)
    node = {1: 0, 2: -1}[port]
    constant[node, node] += 2j
    return _finite_roots(constant, linear)


def _zeros_pencil(matrix: CouplingMatrix | ArrayLike, lossy: bool) -> tuple[Array, Array]:
    if not isinstance(matrix, CouplingMatrix):
        matrix = CouplingMatrix(matrix, 1, 1)
    constant, linear = pencil(matrix)
    if not lossy:
        constant[1:-1] = constant[1:-1].real
    return constant, linear


def _finite_roots(constant: Array, linear: Array) -> Array:
    """The roots of det(constant + Ω linear).

    Rounding scatters a k-fold root at infinity to a radius of only 10^(16/k), so those are split off one
    at a time, by unitary steps, before any eigenvalue is computed.
    """
    while len(linear):
        _, singular, right = np.linalg.svd(linear)
        if singular[-1] > _NEGLIGIBLE:
            break
        image = constant @ right[-1:].conj().T
        if np.linalg.norm(image) <= _NEGLIGIBLE:  # The determinant is zero at every frequency.
            return np.zeros(0, complex)
        left, kept = np.linalg.qr(image, mode="complete")[0][:, 1:].conj().T, right[:-1].conj().T
        constant, linear = left @ constant @ kept, left @ linear @ kept
    if not len(linear):
        return np.zeros(0, complex)
    from scipy.linalg import eigvals

    return np.sort_complex(eigvals(-constant, linear))
