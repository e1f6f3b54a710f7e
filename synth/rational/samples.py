"""A sweep as the fitting methods see it: scaled, weighted, and with its derivatives if it has any."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import factorial

import numpy as np
from numpy.typing import ArrayLike

from synth.data.arrays import Array, rms, spread
from synth.data.sweep import Sweep
from synth.rational.derivatives import DerivativeFitter
from synth.rational.vector_fitting import PoleFit, VectorFitter
from synth.rational.weights import Weights, weight_table

MAX_POLES = 400  # Enough for a delay of about 190 periods across the sweep.
MAX_STATES = 2400  # Poles times ports. The passivity test's time grows with its cube, and is a minute here.
MAX_WORK = 20_000_000  # Poles times points, which bounds the memory near 2 GB.
MAX_DERIVATIVES = 8
_DEPENDENT = 1e-13  # A combination of responses this much smaller than the largest is rounding.
_RIDGE = 1e-2  # Over the error. It keeps residues from growing huge to cancel, and vanishes in an exact fit.
_LARGEST = 1e6  # No amplifier has 120 dB of gain, so larger values are not S-parameters.
_TOP = (1e-6, 1e21)  # Hertz. Beyond these, products of element values may overflow.


@dataclass(frozen=True, eq=False)
class Samples:
    """Responses at the points `s`, which are jf over the highest frequency.

    `values` are Taylor coefficients for the given `step`, as (derivative, sample, response). `weights` are
    laid out as (sample, response), with a single column if all responses share them.
    """

    s: Array
    values: Array
    weights: Array
    step: float = 1.0

    def fitter(self, *, ridge: float = 0.0) -> VectorFitter:
        """The vector fitter of these samples, with real coefficients."""
        layers = len(self.values)
        s, data, weights = (
            np.tile(self.s, layers),
            np.concatenate(self.values),
            np.tile(self.weights, (layers, 1)),
        )
        if layers == 1:
            return VectorFitter(s, data, real=True, weights=weights, ridge=ridge)
        return DerivativeFitter(
            s, data, real=True, weights=weights, ridge=ridge, layers=layers, step=self.step
        )

    def ridge(self, error: float) -> float:
        """The penalty on coefficients that suits a fit with this rms error."""
        return _RIDGE * error / self.size

    def residual(self, fit: PoleFit) -> Array:
        """The weighted error of the values alone, as (sample, response)."""
        return (fit(self.s) - self.values[0]) * self.weights

    def times_s(self, values: Array) -> Array:
        """The Taylor coefficients of s times a function, from those of the function."""
        product = self.s[:, None] * values
        product[1:] += self.step * values[:-1]
        return product

    def only(self, kept: Array) -> "Samples":
        """Some of the samples."""
        return replace(self, s=self.s[kept], values=self.values[:, kept], weights=self.weights[kept])

    def thinned(self, most: int) -> "Samples":
        """At most so many samples, spread evenly."""
        return self.only(spread(len(self.s), most))

    def leading(self, count: int) -> "Samples":
        """The strongest real combinations of the responses. They have the same poles, and cost less."""
        if self.weights.shape[1] > 1:
            return self
        return replace(self, values=self._combinations[..., :count])

    def mixed(self, count: int) -> "Samples":
        """At most `count` responses with shared weights, in which every pole of the data still shows."""
        values = self._combinations
        if values.shape[2] > count:
            values = values @ np.linalg.qr(np.random.default_rng(0).normal(size=(values.shape[2], count)))[0]
        return replace(self, values=values, weights=self.shared_weights)

    @property
    def shared_weights(self) -> Array:
        """One weight for each sample, as a column."""
        return np.sqrt(np.mean(self.weights**2, axis=1, keepdims=True))

    @cached_property
    def size(self) -> float:
        """The rms of the weighted data."""
        return rms(self.values * self.weights) or 1.0

    @property
    def equations(self) -> int:
        """The number of independent real values."""
        return (2 * len(self.s) - int(self.s[0] == 0)) * len(self.values) * self._rank

    def unknowns(self, order: int) -> int:
        """The number of real values in a model of these samples."""
        return order * (self._rank + 1) + self._rank

    @property
    def most_poles(self) -> int:
        """The highest order that the samples determine, and that the limits on size allow."""
        determined = (self.equations - self._rank) // (self._rank + 1)
        ports, rows = round(self.values.shape[2] ** 0.5), len(self.s) * len(self.values)
        return min(determined, MAX_POLES, MAX_STATES // ports, MAX_WORK // rows)

    @property
    def _rank(self) -> int:
        return int(self._combinations.shape[2])

    @cached_property
    def _combinations(self) -> Array:
        rows = np.concatenate(self.values * self.shared_weights)
        triangle = np.linalg.qr(real_equations(rows), mode="r")
        _, sizes, directions = np.linalg.svd(triangle, full_matrices=False)
        return self.values @ directions[: max((sizes > _DEPENDENT * sizes[0]).sum(), 1)].T


def real_equations(rows: Array) -> Array:
    """Complex equations for real unknowns, as real equations."""
    return np.concatenate([rows.real, rows.imag])


def prepare(sweep: Sweep, weights: Weights = None, derivatives: ArrayLike | None = None) -> Samples:
    """The samples of a sweep that have any weight. `derivatives` are dS/df, d²S/df², … at its frequencies."""
    if abs(sweep.s).max() > _LARGEST:
        raise sweep.refusal(f"|S| reaches {abs(sweep.s).max():.3g}", "Check the file's format line.")
    table = weight_table(sweep, weights)
    kept = table.max(axis=1) > 0
    if kept.sum() < 2:
        raise sweep.refusal("a fit needs two frequencies or more", "Give a sweep with more points.")
    check_scale(sweep)
    values, step = _taylor(sweep, derivatives)
    s = 1j * sweep.frequency / sweep.frequency[-1]
    return Samples(s, values.reshape(len(values), len(s), -1), table, step).only(kept)


def check_scale(sweep: Sweep) -> None:
    """Refuse frequencies for which no circuit can be written."""
    if not _TOP[0] <= sweep.frequency[-1] <= _TOP[1]:
        cure = f"Check its unit: the sweep must end between {_TOP[0]:g} and {_TOP[1]:g} Hz."
        raise sweep.refusal(f"the highest frequency is {sweep.frequency[-1]:g} Hz", cure)


def _taylor(sweep: Sweep, derivatives: ArrayLike | None) -> tuple[Array, float]:
    """Taylor coefficients in s, for the largest step at which none is larger than the values."""
    if derivatives is None:
        return sweep.s[None], 1.0
    cure = f"Give dS/df, d²S/df², … up to order {MAX_DERIVATIVES}, each with the shape {sweep.s.shape}."
    try:
        given = np.asarray(derivatives, complex)
    except (TypeError, ValueError):
        raise sweep.refusal("the derivatives are not arrays of one shape", cure) from None
    given = given[None] if given.ndim == 3 else given
    if given.shape[1:] != sweep.s.shape or len(given) > MAX_DERIVATIVES or not np.isfinite(given).all():
        raise sweep.refusal("the derivatives do not match the sweep, or are not all numbers", cure)
    terms = [layer / factorial(t) for t, layer in enumerate([sweep.s, *given])]
    sizes, top = [float(abs(term).max()) for term in terms], sweep.frequency[-1]
    reach = min([top, *(((sizes[0] or 1) / size) ** (1 / t) for t, size in enumerate(sizes) if t and size)])
    return np.array([term * (-1j * reach) ** t for t, term in enumerate(terms)]), float(reach / top)
