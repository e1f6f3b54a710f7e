"""The N+2 coupling matrix of a band-pass filter, and the zeros of its response.

The matrix M is real and symmetric, with the source first and the load last. `synth.coupling.response` states
the network's matrix A(Ω), and evaluates S. The zeros of an entry of S are the roots of a determinant that is
linear in Ω, so they are the eigenvalues of a matrix pencil.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from synth.coupling.response import damping_from_q, pencil_terms, scattering
from synth.data.arrays import Array, frozen
from synth.data.band import Band
from synth.data.errors import refusal
from synth.data.findings import Finding
from synth.data.mask import Specification
from synth.data.result import Result
from synth.data.sweep import assumed_note

_ASYMMETRY = 1e-3  # A matrix that was printed to three decimals may be this far from symmetric.
_NEGLIGIBLE = 1e-10  # A coupling weaker than this is rounding, so the zero that it would make is at infinity.


@dataclass(frozen=True, eq=False, init=False)
class CouplingMatrix(Result):
    """A coupled-resonator filter as a real symmetric (N+2)×(N+2) matrix M, normalised to its bandwidth.

    With Ω = (f/f0 − f0/f) f0/bw, W = diag(0, 1, …, 1, 0), the source 0 and the load L = N + 1::

        A = Ω (W + slope) + M − j diag(1, f0/(bw Qu₁), …, f0/(bw Qu_N), 1)
        S11 = 1 + 2j A⁻¹[0,0]     S21 = −2j A⁻¹[L,0]     S22 = 1 + 2j A⁻¹[L,L]

    Parameters
    ----------
    values : array_like
        The matrix M. A positive self-coupling M[k,k] means that resonator k is tuned below `f0`.
    f0, bw : float
        The centre frequency and the bandwidth, in hertz.
    unloaded_q : float or array_like, optional
        One unloaded Q for all, or one for each resonator. The default, infinity, is lossless.
    slope : array_like, optional
        The dispersion dM/dΩ, in the shape of `values`. It is zero by default.
    uncertainty : array_like, optional
        The standard errors of `values`, in the same shape. An undetermined value has an infinite one.
    unloaded_q_uncertainty, slope_uncertainty : array_like, optional
        The standard errors of `unloaded_q`, one for each resonator, and of `slope`.
    specification : optional
        The `specification` of another matrix, such as one from `design` or `read_matrix`.

    Attributes
    ----------
    values, unloaded_q, slope : numpy.ndarray
        Read-only copies of the arguments, with one Q for each resonator.
    uncertainty, unloaded_q_uncertainty, slope_uncertainty : numpy.ndarray or None
        The same for the standard errors, each None if it is not known.
    specification
        The `return_loss` in dB, `pass_bands` and `stop_bands` that the filter must meet, or None. `tune`,
        `watch` and `estimate_yield` use it unless they are given their own.
    order : int
        The number of resonators, N.
    band
        The passband. Its methods `lowpass` and `frequency` convert between hertz and Ω.

    Raises
    ------
    InputError
        If the matrix is not square, real and symmetric, or another argument does not suit it.

    Examples
    --------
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
    unloaded_q_uncertainty: Array | None
    slope_uncertainty: Array | None
    specification: Specification | None

    def __init__(
        self,
        values: ArrayLike,
        f0: float,
        bw: float,
        *,
        unloaded_q: ArrayLike = np.inf,
        slope: ArrayLike | None = None,
        uncertainty: ArrayLike | None = None,
        unloaded_q_uncertainty: ArrayLike | None = None,
        slope_uncertainty: ArrayLike | None = None,
        specification: Specification | None = None,
    ) -> None:
        matrix, band = _symmetric(values, "matrix"), Band(float(f0), float(bw))
        order, quality = len(matrix) - 2, np.asarray(unloaded_q, float)
        if quality.shape not in ((), (order,)) or not (quality > 0).all():
            advice = "Give one positive value, or one for each of the {order:#resonator}."
            cause = "the unloaded Qs are not all positive, or their number is wrong"
            raise refusal("bad-unloaded-q", cause, advice, order=order)
        fields: dict[str, Any] = {
            "values": matrix,
            "slope": frozen(np.zeros_like(matrix)) if slope is None else _symmetric(slope, "slope"),
            "uncertainty": None if uncertainty is None else frozen(uncertainty),
            "slope_uncertainty": None if slope_uncertainty is None else frozen(slope_uncertainty),
        }
        for name, value in fields.items():
            if value is not None and value.shape != matrix.shape:
                cause = "the {name} is not of the same size as the matrix"
                raise refusal("matrix-size-mismatch", cause, "Give N+2 rows of N+2 numbers.", name=name)
        quality_errors = None if unloaded_q_uncertainty is None else frozen(unloaded_q_uncertainty)
        if quality_errors is not None and quality_errors.shape != (order,):
            cause = "the number of standard errors for the unloaded Qs is wrong"
            advice = "Give one for each of the {order:#resonator}."
            raise refusal("bad-unloaded-q", cause, advice, order=order)
        fields |= {"unloaded_q_uncertainty": quality_errors, "specification": specification or None}
        fields |= {"f0": band.f0, "bw": band.bw, "unloaded_q": frozen(np.broadcast_to(quality, order))}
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
        """The S-parameters.

        Parameters
        ----------
        frequency : array_like
            Positive frequencies, in hertz. At 0 Hz, where Ω is infinite, S is not a number.

        Returns
        -------
        numpy.ndarray
            S, as (frequency, port, port).
        """
        band = self.band
        lowpass = np.atleast_1d(band.lowpass(frequency))
        return scattering(self.values, damping_from_q(self.unloaded_q, band), lowpass, self.slope)


def _symmetric(values: ArrayLike, name: str) -> Array:
    """A read-only real symmetric matrix, from one that may be slightly asymmetric."""
    try:
        matrix = np.array(values, complex)
    except (TypeError, ValueError, OverflowError):
        cause = "the {name} is not a table of numbers"
        raise refusal("matrix-not-numbers", cause, "Give rows of equal length.", name=name) from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or len(matrix) < 3:
        cause, advice = "the {name} has the shape ({shape})", "Give N+2 rows of N+2 numbers."
        raise refusal("bad-matrix-shape", cause, advice, name=name, shape=matrix.shape)
    if matrix.imag.any() or not np.isfinite(matrix).all():
        cause = "the {name} has values that are not real numbers"
        raise refusal("matrix-not-real", cause, "Give loss as unloaded Q.", name=name)
    skew = abs(matrix - matrix.T)
    if skew.max() > _ASYMMETRY * max(1.0, abs(matrix).max()):
        names = node_names(len(matrix) - 2)
        row, column = (names[k] for k in np.unravel_index(skew.argmax(), skew.shape))
        cause = "the {name} is not symmetric"
        advice = "Make the couplings {row}-{column} and {column}-{row} equal."
        raise refusal("matrix-not-symmetric", cause, advice, name=name, row=row, column=column)
    return frozen(matrix.real / 2 + matrix.real.T / 2)


class _HasMatrix(Protocol):
    """A result with one filter's matrix, such as an extraction or a multiplexer's channel."""

    @property
    def matrix(self) -> CouplingMatrix: ...


# What may be given where a coupling matrix is asked for.
Target = CouplingMatrix | _HasMatrix


def as_matrix(given: Target) -> CouplingMatrix:
    """The matrix itself, or the one that a result holds."""
    matrix = getattr(given, "matrix", given)
    if not isinstance(matrix, CouplingMatrix):
        advice = "Pass the result of {function.design}, {function.extract} or {function.read_matrix}."
        raise refusal("not-a-matrix", "a {kind} is not a coupling matrix", advice, kind=type(given).__name__)
    return matrix


def node_names(order: int) -> list[str]:
    """The labels of the rows: S, 1, …, N, L."""
    return ["S", *map(str, range(1, order + 1)), "L"]


def label(entry: tuple[int, int], order: int) -> str:
    """An entry as a screw log writes it.

    >>> label((3, 3), 4), label((4, 5), 4)
    ('3', '4-L')
    """
    names = node_names(order)
    return "-".join(names[node] for node in sorted(set(entry)))


def entry_name(entry: tuple[int, int], order: int) -> str:
    """An entry in words, such as "resonator 3" or "coupling S-1". Saved files hold these names."""
    return f"{'resonator' if entry[0] == entry[1] else 'coupling'} {label(entry, order)}"


def undetermined(errors: Array | None) -> list[tuple[int, int]]:
    """The entries (i, j), i ≤ j, whose standard error is infinite."""
    return [] if errors is None else [(i, j) for i, j in np.argwhere(np.triu(np.isinf(errors))).tolist()]


def undetermined_names(matrix: CouplingMatrix) -> list[str]:
    """The names of the couplings and resonators that the data do not determine."""
    return [entry_name(entry, matrix.order) for entry in undetermined(matrix.uncertainty)]


def assumed_notes(matrix: CouplingMatrix) -> tuple[Finding, ...]:
    """The note that names a matrix's undetermined values, if it has any. All that is made from it says so.

    >>> errors = np.diag([0, np.inf, 0])
    >>> assumed_notes(CouplingMatrix([[0, 1, 0], [1, 0, 1], [0, 1, 0]], 1e9, 1e7, uncertainty=errors))
    ('Undetermined, and only assumed: resonator 1.',)
    """
    entries, names = undetermined(matrix.uncertainty), undetermined_names(matrix)
    names += [f"Qu {k}" for k in np.flatnonzero(undetermined_qs(matrix)) + 1 if (k, k) not in entries]
    return (assumed_note(names),) if names else ()


def marks_for(names: Collection[str], order: int) -> Array | None:
    """Standard errors that are infinite for the entries which such a note names; None if it names none."""
    nodes = range(order + 2)
    marked = np.array([[entry_name((i, j), order) in names for j in nodes] for i in nodes])
    return np.where(marked, np.inf, 0.0) if marked.any() else None


def undetermined_qs(matrix: CouplingMatrix) -> Array:
    """Which finite Qs are undetermined. Without standard errors, those of the undetermined resonators."""
    errors = matrix.unloaded_q_uncertainty
    errors = standard_errors(matrix).diagonal()[1:-1] if errors is None else errors
    return np.isinf(errors) & np.isfinite(matrix.unloaded_q)


def standard_errors(matrix: CouplingMatrix) -> Array:
    """Each entry's standard error, which is zero if none is stated, as for a design."""
    return np.zeros(matrix.values.shape) if matrix.uncertainty is None else matrix.uncertainty


def pencil(matrix: CouplingMatrix) -> tuple[Array, Array]:
    """The constant and the linear term of a matrix's A(Ω)."""
    return pencil_terms(matrix.values, damping_from_q(matrix.unloaded_q, matrix.band), matrix.slope)


def transmission_zeros(matrix: CouplingMatrix | ArrayLike, *, lossy: bool = False) -> Array:
    """The finite Ω at which S21 = 0, by rising real part. The resonators' loss counts only if `lossy`.

    They are the roots of the minor of A(Ω) without the source's row and the load's column. Without loss
    they are real, or come in conjugate pairs.

    >>> triplet = [[0, 1, 0, 0, 0], [1, 0, 1, 0.5, 0], [0, 1, 0, 1, 0], [0, 0.5, 1, 0, 1], [0, 0, 0, 1, 0]]
    >>> transmission_zeros(triplet).round(9).tolist()
    [(2+0j)]
    """
    constant, linear = (term[1:, :-1] for term in _pencil_for_zeros(matrix, lossy))
    return _finite_roots(constant if constant.imag.any() else constant.real, linear)


def reflection_zeros(matrix: CouplingMatrix | ArrayLike, *, port: int = 1, lossy: bool = False) -> Array:
    """The Ω at which S11, or S22 for port 2, is zero: the roots of det A with that port's load negated.

    >>> pair = [[0, 1, 0, 0], [1, 0, 1.25, 0], [0, 1.25, 0, 1], [0, 0, 1, 0]]
    >>> reflection_zeros(pair).real.round(9).tolist()
    [-0.75, 0.75]
    """
    constant, linear = _pencil_for_zeros(matrix, lossy)
    node = {1: 0, 2: -1}[port]
    constant[node, node] += 2j
    return _finite_roots(constant, linear)


def _pencil_for_zeros(matrix: CouplingMatrix | ArrayLike, lossy: bool) -> tuple[Array, Array]:
    if not isinstance(matrix, CouplingMatrix):
        return pencil_terms(_symmetric(matrix, "matrix"))
    return pencil(matrix) if lossy else pencil_terms(matrix.values, slope=matrix.slope)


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

    roots = eigvals(-constant, linear)
    # The real parts of a conjugate pair differ by rounding, which must not decide their order.
    return roots[np.lexsort((roots.imag, roots.real.round(9)))]
