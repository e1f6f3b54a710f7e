"""Relaxed vector fitting: common poles for any number of sampled responses.

Each step fits σ(s) H(s) ≈ N(s), where σ and N are sums of fractions over the present poles, and takes the
zeros of σ as the next poles (Gustavsen and Semlyen). The constant of σ is free, with its mean held at one
(Gustavsen's relaxation), and N is eliminated by one QR factorisation that all responses share.

`VectorFitter` fits values, and `DerivativeFitter` their frequency derivatives too.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack, lstsq

from synth.data.arrays import Array, rms

_LEAST_CONSTANT = 1e-8  # A smaller constant of σ would throw its zeros to infinity.
_BLOCK = 1 << 20  # Matrix entries built at once, which bounds the memory for many ports.
_PANEL = 16  # Columns that LAPACK factorises at once. It bears on the speed alone.
_DEPENDENT = 1e-14  # Scaled columns that are independent by less than this share differ by rounding.


@dataclass(frozen=True, eq=False)
class PoleFit:
    """H(s) = Σ residues[k] / (s − poles[k]) + Σ polynomial[k] sᵏ, with one column for each response.

    A fit with real coefficients lists both poles of each pair. `rms` is the weighted error.
    """

    poles: Array
    residues: Array
    polynomial: Array
    rms: float

    def __call__(self, s: ArrayLike) -> Array:
        """The responses, as (sample, response)."""
        points = np.asarray(s, complex)[:, None]
        powers = points ** np.arange(len(self.polynomial))
        return 1 / (points - self.poles) @ self.residues + powers @ self.polynomial


@dataclass(frozen=True, eq=False)
class VectorFitter:
    """Samples `data`, laid out as (sample, response), at the complex frequencies `s`, and how to fit them.

    `degree` is that of the polynomial beside the fractions: −1 for none, 0 for a constant. With `real`,
    the coefficients are real and poles come in conjugate pairs; without it they are free. `weights` scale
    each sample's row, or each value; to pull the model towards zero somewhere, add samples of zero with a
    small weight. `ridge` penalises each coefficient, with fractions scaled to a peak of one. Poles are kept
    at least `least_damping` to the left of the imaginary axis. If `pinned`, the first sample is at s = 0, and
    a real fit with a constant passes through it exactly.

    >>> s = 1j * np.linspace(0.1, 3, 20)
    >>> fitter = VectorFitter(s, ((s + 2) / (s**2 + s + 1))[:, None], real=True)
    >>> fitter.fit([-1, -3]).poles.round(6)
    array([-0.5+0.866025j, -0.5-0.866025j])
    """

    s: Array
    data: Array
    degree: int = 0
    real: bool = False
    weights: Array | None = None
    ridge: float = 0.0
    least_damping: float = 1e-12
    pinned: bool = False

    def fit(self, poles: ArrayLike, *, iterations: int = 20, tolerance: float = 1e-2) -> PoleFit:
        """The best iterate. Ends after two steps that lower the error by less than `tolerance` of it."""
        present = self.relocate(poles)
        best, idle = self.residues(present), 0
        for _ in range(iterations - 1):
            present = self.relocate(present)
            fit = self.residues(present)
            idle = idle + 1 if fit.rms >= (1 - tolerance) * best.rms else 0
            best = fit if fit.rms < best.rms else best
            if idle == 2:
                break
        return best

    def relocate(self, poles: ArrayLike) -> Array:
        """One step: the zeros of σ, reflected into the left half plane."""
        present = self.arrange(poles)
        if not len(present):
            return present
        sigma = self.sigma(present)
        constant = sigma[-1] if abs(sigma[-1]) > _LEAST_CONSTANT else _LEAST_CONSTANT
        state, drive = self._realisation(present)
        return self.arrange(np.linalg.eigvals(state - np.outer(drive, sigma[:-1] / constant)))

    def sigma(self, poles: Array) -> Array:
        """The coefficients of σ for arranged poles: those of the fractions of `basis`, then its constant."""
        basis = self.basis(poles)
        terms = np.hstack([basis[:, : len(poles)], self._powers(self.s, 0)])
        triangle = np.zeros((0, terms.shape[1]))
        for part in self.parts():
            triangle = part._eliminate(basis, terms, triangle)
        size = (np.linalg.norm(self.weighted(self.data)) or 1.0) / np.sqrt(len(terms))
        mean = terms.mean(axis=0)
        rows = np.vstack([triangle, size * (mean.real if self.real else mean)])
        return solve_scaled(rows, size * np.eye(len(rows))[:, -1:])[:, 0]

    def residues(self, poles: ArrayLike) -> PoleFit:
        """The least-squares residues and polynomial for fixed poles."""
        present = self.arrange(poles)
        basis = self.basis(present)
        coefficients = np.hstack([part._coefficients(basis) for part in self.parts()])
        return self.assemble(present, coefficients, rms(self.weighted(basis @ coefficients - self.data)))

    def parts(self) -> list["VectorFitter"]:
        """The responses in groups that share their weights: all together, or one by one."""
        if self.weights is None or self.weights.size == len(self.s):
            return [self]
        return [replace(self, data=self.data[:, [k]], weights=own) for k, own in enumerate(self.weights.T)]

    def weighted(self, rows: Array) -> Array:
        """Values at the samples, times their weights."""
        return rows if self.weights is None else rows * self.weights.reshape(len(rows), -1)

    def rows(self, values: Array, *, pad: int) -> Array:
        """Equations in the field of the coefficients, above `pad` rows of zeros if there is a ridge.

        A pinned sample's equation is subtracted from the others. The constant then appears in that equation
        alone, so least squares meets it exactly.
        """
        parts = [values.real, values.imag] if self.real else [values]
        shape = len(parts) * len(values) + (pad if self.ridge else 0), values.shape[1]
        rows = np.zeros(shape, float if self.real else complex, order="F")
        np.concatenate(parts, out=rows[: len(parts) * len(values)])
        if self.pinned:
            constant = self.weighted(self._powers(self.s, 0)).real
            rows[1 : len(values)] -= constant[1:] / constant[0] * rows[0]
        return rows

    def factorise(self, basis: Array) -> tuple[Array, Array]:
        """Q and R of the least-squares problem for the coefficients of one of the `parts`."""
        count = basis.shape[1]
        rows = self.rows(self.weighted(basis), pad=count)
        if self.ridge:
            rows[len(rows) - count :] = self.ridge * np.eye(count)
            rows[-1] *= not self.pinned
        return _thin_qr(rows)

    def targets(self, basis: Array) -> Array:
        """The right-hand side of that problem."""
        return self.rows(self.weighted(self.data), pad=basis.shape[1])

    def products(self, data: Array, terms: Array) -> Array:
        """Each response times each term, as (sample, response, term)."""
        return np.multiply(np.asfortranarray(data)[:, :, None], np.asfortranarray(terms)[:, None], order="F")

    def arrange(self, poles: ArrayLike) -> Array:
        """Stable poles in the order of `basis`: for a real fit, the real ones, the upper, then the lower.

        A real fit reads only the real and the upper poles, so the lower ones may be left out.
        """
        given = np.asarray(poles, complex)
        stable = -np.maximum(abs(given.real), self.least_damping) + 1j * given.imag
        stable = stable[np.argsort(stable.imag, kind="stable")]
        if not self.real:
            return stable
        upper = stable[stable.imag > 0]
        return np.concatenate([stable[stable.imag == 0], upper, upper.conj()])

    def basis(self, poles: Array, s: Array | None = None) -> Array:
        """The columns that the coefficients multiply, for arranged poles: fractions, then powers of s."""
        points = self.s if s is None else s
        return np.hstack(
            [self._paired(self._fractions(points, poles), poles), self._powers(points, self.degree)]
        )

    def slopes(self, poles: Array) -> Array:
        """The fractions of `basis`, each differentiated by its pole with its scale held."""
        return self._paired(self._slopes(poles), poles)

    def assemble(self, poles: Array, coefficients: Array, error: float) -> PoleFit:
        """The model that has these coefficients for the columns of `basis`."""
        residues = coefficients[: len(poles)].astype(complex)
        if self.real:
            upper = residues[poles.imag > 0] + 1j * residues[poles.imag < 0]
            residues = np.vstack([residues[poles.imag == 0], upper, upper.conj()])
        polynomial = coefficients[len(poles) :] / self._reach ** np.arange(self.degree + 1)[:, None]
        return PoleFit(poles, -poles.real[:, None] * residues, polynomial, error)

    @property
    def _reach(self) -> float:
        return float(abs(self.s).max()) or 1.0

    def _fractions(self, s: Array, poles: Array) -> Array:
        return (-poles.real[:, None] / (s - poles[:, None])).T

    def _slopes(self, poles: Array) -> Array:
        return self._fractions(self.s, poles) / (self.s[:, None] - poles)

    def _paired(self, fractions: Array, poles: Array) -> Array:
        if not self.real:
            return fractions
        upper, lower = fractions[:, poles.imag > 0], fractions[:, poles.imag < 0]
        return np.hstack([fractions[:, poles.imag == 0], upper + lower, 1j * (upper - lower)])

    def _powers(self, s: Array, degree: int) -> Array:
        return np.vander(s / self._reach, degree + 1, increasing=True)

    def _coefficients(self, basis: Array) -> Array:
        span, triangle = self.factorise(basis)
        return solve_scaled(triangle, span.conj().T @ self.targets(basis))

    def _eliminate(self, basis: Array, terms: Array, triangle: Array) -> Array:
        """The triangular equations for σ, joined by those of these responses with N eliminated."""
        span = self.factorise(basis)[0]
        data, count = self.weighted(self.data), terms.shape[1]
        width = max(_BLOCK // terms.size, 1)
        for first in range(0, data.shape[1], width):
            products = self.products(data[:, first : first + width], terms)
            rows = self.rows(products.reshape(len(terms), -1, order="F"), pad=basis.shape[1])
            rows -= (rows.T @ span.conj() @ span.T).T
            triangle = _qr_triangle(np.vstack([triangle, _qr_triangle(rows.reshape(-1, count, order="F"))]))
        return triangle

    def _realisation(self, poles: Array) -> tuple[Array, Array]:
        """A and b such that (sI − A)⁻¹ b holds the fractions of `basis`."""
        if not self.real:
            return np.diag(poles), -poles.real
        state = np.diag(poles.real)
        upper, lower = np.flatnonzero(poles.imag > 0), np.flatnonzero(poles.imag < 0)
        state[upper, lower], state[lower, upper] = poles.imag[upper], -poles.imag[upper]
        return state, -poles.real * (1 + np.sign(poles.imag))


@dataclass(frozen=True, eq=False)
class DerivativeFitter(VectorFitter):
    """Vector fitting whose rows are `layers` blocks of Taylor coefficients, each at the same points.

    `s` lists the points once for each block. The polynomial is a constant. Block t holds
    H⁽ᵗ⁾ hᵗ / t!, where h is the `step`. In that form Leibniz's rule is a convolution, and the step gives all
    blocks a like size.
    """

    layers: int = 1
    step: float = 1.0

    def products(self, data: Array, terms: Array) -> Array:
        """The Taylor coefficients of each response times each term."""
        left, right = np.split(data, self.layers), np.split(terms, self.layers)
        product = super().products
        return np.concatenate(
            [
                np.sum([product(left[t - m], right[m]) for m in range(t + 1)], axis=0)
                for t in range(self.layers)
            ]
        )

    def _fractions(self, s: Array, poles: Array) -> Array:
        return super()._fractions(s, poles) * (self.step / (poles - s[:, None])) ** self._layer

    def _slopes(self, poles: Array) -> Array:
        return super()._slopes(poles) * (self._layer + 1)

    def _powers(self, s: Array, degree: int) -> Array:
        return super()._powers(s, degree) * (self._layer == 0)

    @property
    def _layer(self) -> Array:
        return np.repeat(np.arange(self.layers), len(self.s) // self.layers)[:, None]


def starting_poles(low: float, high: float, count: int, *, real: bool = False) -> Array:
    """`count` poles spread evenly from s = j low to s = j high, each damped by half their spacing.

    With `real`, half of them are the conjugates, and an odd count adds one on the real axis.
    """
    spread = count // 2 if real else count
    spacing = (high - low) / max(spread, 1)
    poles = -spacing / 2 + 1j * (low + spacing * (np.arange(spread) + 0.5))
    return np.concatenate([[-high] * (count % 2), poles, poles.conj()]) if real else poles


def solve_scaled(rows: Array, right: Array) -> Array:
    """Least squares with the columns scaled alike, and the shortest answer where they are dependent."""
    size = np.linalg.norm(rows, axis=0)
    size[size == 0] = 1
    return (
        lstsq(rows / size, right, cond=_DEPENDENT, lapack_driver="gelsy", check_finite=False)[0]
        / size[:, None]
    )


def _thin_qr(rows: Array) -> tuple[Array, Array]:
    """Q and R of the thin QR factorisation. `rows` is overwritten."""
    size = min(rows.shape)
    if not size:
        return rows[:, :0], rows[:0]
    packed, blocks = _reflectors(rows)
    identity = np.eye(len(rows), size, dtype=rows.dtype, order="F")
    span = lapack.get_lapack_funcs("gemqrt", [rows])(packed[:, :size], blocks, identity, overwrite_c=True)[0]
    return span, np.triu(packed[:size])


def _qr_triangle(rows: Array) -> Array:
    """R of the QR factorisation. `rows` is overwritten."""
    return np.triu(_reflectors(rows)[0][: rows.shape[1]])


def _reflectors(rows: Array) -> tuple[Array, Array]:
    """The packed QR factorisation, by the recursive routine, which is the fastest for tall matrices."""
    factorise = lapack.get_lapack_funcs("geqrt", [rows])
    packed, blocks, _ = factorise(min(_PANEL, *rows.shape), rows, overwrite_a=True)
    return packed, blocks
