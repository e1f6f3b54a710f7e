"""A circuit as an analyser sees it, and its fit to samples.

A subclass of `Model` supplies the circuit's S and dS/dx. Everything that belongs to the measurement is added
here, once for all circuits: with g the gain of each port's extension, m what the ports' mismatch adds, and w
each sample's weight, the residual is

    r = w (gᵢ gⱼ Sᵢⱼ(x) + mᵢⱼ − dataᵢⱼ).

A `Fit` holds the unknowns, tells noise from model error, and gives the errors and the evidence.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Generic, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from synth.data.arrays import Array
from synth.estimation.least_squares import Penalty, least_squares, real_rows
from synth.estimation.mismatch import MISMATCH_TERMS
from synth.estimation.noise import Misfit, effective_variance
from synth.estimation.port_extension import LOSS, TERMS
from synth.estimation.posterior import Posterior
from synth.estimation.prior import Prior
from synth.estimation.samples import Samples

ROUNDING = 1e-13  # An rms error in S that no fit can go below in double precision.
# Beside quieter data, a prior is lost in the rounding of JᵀJ. So where only the prior holds some unknown, the
# errors are worked out for this much noise.
LEAST_NOISE = 5e-5

# Given a factor for each sample, it writes factor × dS/dx into an array laid out as (unknown, *samples).
Derivatives = Callable[[Array, Array], None]


class Model(ABC):
    """A circuit and the samples that it is to explain.

    The unknowns are the circuit's own, followed by each port's terms: the four of its extension, and then, if
    the model is `mismatched`, the four of its mismatch. A model that is not `extended` has no such terms: the
    reference planes are the circuit's own ports.
    """

    samples: Samples
    extended = True
    mismatched = False

    @abstractmethod
    def circuit(self, x: Array) -> tuple[Array, Derivatives]:
        """For the circuit's own unknowns, S laid out as the samples' values, and its derivatives."""

    def split(self, x: Array) -> tuple[Array, Array]:
        """Views of anything laid out as the unknowns: the circuit's, and the ports' as (port, term)."""
        ports, terms = self.samples.ports * self.extended, TERMS + MISMATCH_TERMS * self.mismatched
        own = len(x) - ports * terms
        return x[:own], x[own:].reshape(ports, terms, *x.shape[1:])

    def gains(self, terms: Array) -> Array:
        """What the measurement and the weights multiply each of the circuit's S-parameters by."""
        samples = self.samples
        return samples.scale * (samples.gains(terms) if self.extended else np.ones(samples.values.shape))

    def __call__(self, x: Array) -> tuple[Array, Callable[[], Array]]:
        """The residual, and a function that gives its Jacobian: a problem for `least_squares`."""
        samples, (own, terms) = self.samples, self.split(x)
        (s, derivatives), gains = self.circuit(own), self.gains(terms)
        seen = s * gains

        def jacobian() -> Array:
            rows = np.empty((len(x), *seen.shape), complex)
            by_circuit, by_port = self.split(rows)
            derivatives(gains, by_circuit)
            if self.extended:
                spread = (1,) * (seen.ndim - 1)  # The axis that a grid's entries do not have.
                by_term = samples.basis[:, samples.point].reshape(TERMS, *spread, -1) * seen
                passes = samples.passes.T.reshape(len(terms), 1, -1, *spread)
                np.multiply(passes, by_term, out=by_port[:, :TERMS])
            if self.mismatched:
                np.multiply(samples.mismatch_basis, samples.scale, out=by_port[:, TERMS:])
            return np.moveaxis(rows, 0, -1)

        return seen - samples.corrected(terms) * samples.scale, jacobian


_M = TypeVar("_M", bound=Model)


@dataclass(frozen=True, eq=False)
class Fit(Generic[_M]):
    """A model with values for its unknowns. A residual that is already known saves computing it."""

    model: _M
    x: Array
    known_residual: Array | None = field(default=None, repr=False)

    @cached_property
    def residual(self) -> Array:
        """The weighted error of each sample."""
        if self.known_residual is not None:
            return self.known_residual
        with np.errstate(all="ignore"):
            return self.model(self.x)[0]

    @property
    def error(self) -> Array:
        """The model less the data at each sample, with no weights."""
        return self.residual / self.model.samples.scale

    @cached_property
    def squares(self) -> float:
        """The sum of the squared residuals; infinite if the circuit has no response."""
        total = float(np.vdot(self.residual, self.residual).real)
        return total if np.isfinite(total) else np.inf

    @cached_property
    def rms(self) -> float:
        """The complex rms error of one measurement, with any `emphasis` of the samples in it."""
        return float(np.sqrt(self.squares / self.residual.size / np.mean(self.model.samples.weights**2)))

    @cached_property
    def misfit(self) -> Misfit:
        """How much of the error is noise, and how much is the model's."""
        return self.model.samples.misfit(self.residual)

    @cached_property
    def variance(self) -> float:
        """The variance of the white noise that would mislead the fit as much as its residual does.

        The ports' delays are taken off first, since they would spread a smooth error over the spectrum.
        """
        residual = self.residual
        if self.model.extended:
            terms = self.model.split(self.x)[1].copy()
            terms[:, LOSS] = 0
            residual = residual / self.model.samples.gains(terms)
        return max(effective_variance(residual, len(self.x)), ROUNDING**2)

    def refined(
        self,
        penalty: Penalty | None = None,
        *,
        free: Array | None = None,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        floor: float = ROUNDING,
        **search: Any,
    ) -> Self:
        """The fit after least squares over the `free` unknowns, or over all.

        The penalty, as `Prior.penalty` gives it, and the bounds cover all unknowns. The search ends early at
        an rms residual of `floor`; its other options are those of `least_squares`.
        """
        chosen = slice(None) if free is None else free

        def whole(part: Array) -> Array:
            x = self.x.copy()
            x[chosen] = part
            return x

        def problem(part: Array) -> tuple[Array, Callable[[], Array]]:
            residual, jacobian = self.model(whole(part))
            return residual, lambda: np.moveaxis(np.moveaxis(jacobian(), -1, 0)[chosen], 0, -1)

        solution = least_squares(
            self.model if free is None else problem,
            self.x[chosen],
            lower=np.broadcast_to(lower, self.x.shape)[chosen],
            upper=np.broadcast_to(upper, self.x.shape)[chosen],
            penalty=penalty if penalty is None or free is None else penalty.over(free, self.x),
            target=self.model.samples.values.size * floor**2,
            **search,
        )
        return replace(self, x=whole(solution.x), known_residual=solution.residual)

    def posterior(
        self, prior: Prior | None = None, *, free: Array | None = None, least_noise: float = 0.0
    ) -> Posterior:
        """The covariance, errors and evidence of the `free` unknowns, or of all, with the rest held."""
        slopes, penalty = real_rows(self.model(self.x)[1]()), prior.penalty() if prior else None
        x, variance = self.x, max(self.variance, least_noise**2)
        if free is not None:
            x, slopes, penalty = x[free], slopes[free], penalty and penalty.over(free, x)
        found = Posterior(x, self.residual, slopes, variance, penalty)
        if prior and variance < LEAST_NOISE**2 and np.isinf(found.errors).any():
            return replace(found, variance=LEAST_NOISE**2)
        return found
