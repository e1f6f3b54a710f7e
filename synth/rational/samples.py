"""A sweep as the rational fitting methods see it: scaled, weighted, and with its derivatives if it has any.

Frequency is scaled so that the highest is s = j, and each entry of S is one response. All responses share
their poles, so a few combinations of them can stand for all while the poles are sought. The samples of a
circuit fit, which know of ports and cables, are in `synth.estimation.samples`.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import factorial, isqrt
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from synth.data.arrays import Array, rms, spread
from synth.data.errors import refusal
from synth.data.sweep import Sweep
from synth.data.units import parse_frequency
from synth.estimation.noise import Misfit, NoiseMeter
from synth.rational.vector_fitting import DerivativeFitter, PoleFit, VectorFitter

Weights: TypeAlias = "str | ArrayLike | None"

_MAX_POLES = 400  # Enough for a delay of about 190 periods across the sweep.
_MAX_STATES = 2400  # Poles times ports. The passivity test's time grows with its cube, to about a minute.
_MAX_WORK = 20_000_000  # Poles times points, which bounds the memory near 2 GB.
_MAX_DERIVATIVES = 8  # Each adds a block of equations, and their products grow with the square of the number.
_DEPENDENT = 1e-13  # A combination of responses this much smaller than the largest is rounding.
# The penalty on coefficients, as a share of the relative error. It keeps residues from growing huge and
# cancelling each other, and vanishes in an exact fit.
_RIDGE = 1e-2
_LARGEST = 1e6  # No amplifier has 120 dB of gain, so larger values are not S-parameters.
_TOP = (1e-6, 1e21)  # The range of the highest frequency in hertz. Beyond it, element values may overflow.
_RELATIVE_FLOOR = 1e-3  # Below −60 dB the weight stops rising, or the noise in every null would rule the fit.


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
        kind = VectorFitter if layers == 1 else partial(DerivativeFitter, layers=layers, step=self.step)
        return kind(s, data, real=True, weights=weights, ridge=ridge, pinned=self.pinned)

    @property
    def pinned(self) -> bool:
        """Whether there is a sample at 0 Hz, which every fit then keeps exactly.

        An error that is harmless at radio frequencies is not so in the bias: 0.001 in S21 turns a DC block
        into 100 kΩ.
        """
        return bool(self.s[0] == 0 and self.weights[0].all())

    @property
    def ports(self) -> int:
        """The number of ports, if the responses are the entries of S."""
        return isqrt(self.values.shape[2])

    def ridge(self, error: float) -> float:
        """The penalty on coefficients that suits a fit with this rms error."""
        return _RIDGE * error / self.size

    def residual(self, fit: PoleFit) -> Array:
        """The weighted error of the values alone, as (sample, response)."""
        return (fit(self.s) - self.values[0]) * self.weights

    def misfit(self, fit: PoleFit) -> Misfit:
        """The size of that error, and the part of it that is white noise."""
        return self._meter.misfit(self.residual(fit).T)

    def times_s(self, values: Array) -> Array:
        """The Taylor coefficients of s times a function, from those of the function."""
        product = self.s[:, None] * values
        product[1:] += self.step * values[:-1]
        return product

    def only(self, kept: Array) -> "Samples":
        """Some of the samples."""
        return replace(self, s=self.s[kept], values=self.values[:, kept], weights=self.weights[kept])

    def thinned(self, most: int) -> "Samples":
        """At most so many samples, spread evenly from the first to the last.

        A circuit fit takes the middle of each of its `Runs`, which leaves out both ends. A rational model
        says nothing beyond its samples, and its starting and roll-off poles are placed from the ends, so they
        stay.
        """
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

    def confirm(self, order: int) -> bool:
        """Whether the samples are enough to confirm a model of this order: two values for each unknown."""
        return 2 * self.unknowns(order) <= self.equations

    @property
    def most_poles(self) -> int:
        """The highest order that the samples determine, and that the limits on size allow."""
        determined = (self.equations - self._rank) // (self._rank + 1)
        rows = len(self.s) * len(self.values)
        return min(determined, _MAX_POLES, _MAX_STATES // self.ports, _MAX_WORK // rows)

    @cached_property
    def _meter(self) -> NoiseMeter:
        return NoiseMeter(self.s.imag)

    @property
    def _rank(self) -> int:
        return int(self._combinations.shape[2])

    @cached_property
    def _combinations(self) -> Array:
        """The independent real combinations of the responses, the strongest first, by the SVD."""
        rows = np.concatenate(self.values * self.shared_weights)
        triangle = np.linalg.qr(real_equations(rows), mode="r")
        _, sizes, directions = np.linalg.svd(triangle, full_matrices=False)
        return self.values @ directions[: max((sizes > _DEPENDENT * sizes[0]).sum(), 1)].T


def real_equations(rows: Array) -> Array:
    """Complex equations for real unknowns, as real equations."""
    return np.concatenate([rows.real, rows.imag])


def prepare(sweep: Sweep, weights: Weights = None, derivatives: ArrayLike | None = None) -> Samples:
    """The samples of a sweep that have any weight. `derivatives` are dS/df, d²S/df², … at its frequencies."""
    if (largest := abs(sweep.s).max()) > _LARGEST:
        cause, advice = "|S| reaches {largest:.3g}", "Check the number format on the file's option line."
        raise refusal("values-too-large", cause, advice, largest=largest, path=sweep.source)
    table = _weight_table(sweep, weights)
    kept = table.max(axis=1) > 0
    if kept.sum() < 2:
        cause, advice = "a fit needs two frequencies or more", "Give a sweep with more points."
        raise refusal("too-few-points", cause, advice, path=sweep.source)
    check_scale(sweep)
    values, step = _taylor(sweep, derivatives)
    s = 1j * sweep.frequency / sweep.frequency[-1]
    return Samples(s, values.reshape(len(values), len(s), -1), table, step).only(kept)


def check_scale(sweep: Sweep) -> None:
    """Refuse frequencies for which no circuit can be written."""
    if not _TOP[0] <= sweep.frequency[-1] <= _TOP[1]:
        raise refusal(
            "sweep-out-of-range",
            "the highest frequency is {frequency:g} Hz",
            "Check its unit: the sweep must end between {lowest:g} and {highest:g} Hz.",
            frequency=sweep.frequency[-1],
            lowest=_TOP[0],
            highest=_TOP[1],
            path=sweep.source,
        )


def _weight_table(sweep: Sweep, weights: Weights) -> Array:
    """The weights as (sample, entry), or as one column. They leave the rms of the data as it is."""
    points = len(sweep.frequency)
    if weights is None:
        return np.ones((points, 1))
    table = _checked_weights(sweep, _named_weights(sweep, weights) if isinstance(weights, str) else weights)
    table = table.reshape(points, -1) / table.max()
    weighted = rms(table * sweep.s.reshape(points, -1))
    return table * (rms(sweep.s) / weighted if weighted else 1)


def _named_weights(sweep: Sweep, text: str) -> Array:
    """The weights that "relative", or a list of bands as LOW:HIGH:WEIGHT, stands for."""
    if text.strip().lower() == "relative":
        return 1 / np.hypot(abs(sweep.s), _RELATIVE_FLOOR)
    weights = np.ones(len(sweep.frequency))
    for band in text.split(","):
        low, high, weight = _weighted_band(band)
        inside = (sweep.frequency >= low) & (sweep.frequency <= high)
        if not inside.any():
            cause, advice = "no point lies in the band {band!r}", "Give a band inside the sweep."
            raise refusal("empty-weight-band", cause, advice, band=band, path=sweep.source)
        weights[inside] = weight
    return weights


def _weighted_band(text: str) -> tuple[float, float, float]:
    try:
        low, high, weight = text.split(":")
        return parse_frequency(low), np.inf if high.strip() == "inf" else parse_frequency(high), float(weight)
    except ValueError:
        advice = "Write relative, or bands as LOW:HIGH:WEIGHT, such as 1.9GHz:2GHz:10,2.1GHz:inf:0."
        raise refusal("bad-weights", "the weights cannot be {text!r}", advice, text=text) from None


def _checked_weights(sweep: Sweep, weights: ArrayLike) -> Array:
    advice = "Give one real number for each frequency, or for each value of S."
    try:
        table = np.asarray(weights).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise refusal("bad-weights", "the weights are not an array of real numbers", advice) from None
    if table.shape not in (sweep.frequency.shape, sweep.s.shape):
        cause = "the weights have the shape {shape}, and S has {wanted}"
        raise refusal("bad-weights", cause, advice, shape=str(table.shape), wanted=str(sweep.s.shape))
    if not (np.isfinite(table) & (table >= 0)).all() or not table.any(axis=0).all():
        raise refusal(
            "bad-weights",
            "the weights are negative, not finite, or zero at every frequency",
            "Give finite weights of zero or more, with some above zero for each entry of S.",
        )
    return table


def _taylor(sweep: Sweep, derivatives: ArrayLike | None) -> tuple[Array, float]:
    """Taylor coefficients in s, for the largest step at which none is larger than the values."""
    if derivatives is None:
        return sweep.s[None], 1.0
    try:
        given = np.asarray(derivatives, complex)
    except (TypeError, ValueError):
        given = np.empty(0)
    given = given[None] if given.ndim == 3 else given
    if given.shape[1:] != sweep.s.shape or len(given) > _MAX_DERIVATIVES or not np.isfinite(given).all():
        raise refusal(
            "bad-derivatives",
            "the derivatives do not match the sweep, or are not all numbers",
            "Give dS/df, d²S/df², … up to order {most}, each with the shape {shape}.",
            most=_MAX_DERIVATIVES,
            shape=str(sweep.s.shape),
            path=sweep.source,
        )
    terms = [layer / factorial(t) for t, layer in enumerate([sweep.s, *given])]
    sizes, top = [float(abs(term).max()) for term in terms], sweep.frequency[-1]
    reach = min([top, *(((sizes[0] or 1) / size) ** (1 / t) for t, size in enumerate(sizes) if t and size)])
    return np.array([term * (-1j * reach) ** t for t, term in enumerate(terms)]), float(reach / top)
