"""Real parts behind cables: the model that is fitted, its prior, and one fit of it.

A cable has a delay, and a loss that grows as √f. Over a wide span it has no phase at 0 Hz, since a free phase
would stand in for a part at the port. The skin effect adds a radian for each neper, and a simulated cable
none, so that share is fitted. Over a narrow span the phase is free instead, since the delay cannot be told
well enough to give it. These are the cables of `synth.estimation.cables`, for any span and any ports.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from synth.data.arrays import Array
from synth.data.check import Check
from synth.estimation.mismatch import MISMATCH_SPREADS, mismatch_basis
from synth.estimation.model import LEAST_NOISE, Derivatives, Fit, Model
from synth.estimation.port_extension import (
    CURVATURE,
    PHASE,
    SLOPE,
    TERMS,
    PortExtension,
    extension_basis,
    extension_starts,
    least_delay_slope,
)
from synth.estimation.posterior import Posterior
from synth.estimation.prior import Prior
from synth.estimation.samples import Grid
from synth.refining.parts import RealParts, Response
from synth.simulate.comparison import expected_errors, rms_check

_WIDE = 4.0  # From this ratio of frequencies on, the delay gives the phase.
_SKIN = CURVATURE  # The skin loss at the top of the sweep takes the place of that term.
# Spreads: of the skin effect's phase or a free one, in radians; of the delay; of the skin loss and of a
# constant one, which may be a calibration's gain, in nepers.
_PHASE, _ANY_PHASE, _DELAY, _SKIN_LOSS, _LOSS = 0.007, 1e3, 30e-9, 0.05, 0.01
_NOISIEST = 0.05  # More is no noise of an analyser, but a response that the sweep is too coarse for.
_MOST_NOISE = 0.03  # The prior is weighed against no larger error.
_SETTLED = 0.5  # A fit ends when two steps each gain less than this in χ².
_ROUNDS = 5  # The prior is weighed against the error that is left, which each round may lower.


@dataclass(frozen=True, eq=False)
class Fixture(Grid):
    """Samples behind cables. With a `centre` of zero, they have no phase at 0 Hz.

    `slopes` is a first guess at each port's phase slope, made before thinning can hide a long cable's turns.
    The mismatch acts on `smooth` values, such as a fit's. A circuit may be able to follow a source match
    exactly, with a resistor at its port. On noisy values, the fit would then use both to shrink the noise.
    """

    slopes: Array | None = None
    smooth: Array | None = None

    @cached_property
    def mismatch_basis(self) -> Array:
        return mismatch_basis(self.values if self.smooth is None else self.smooth, *self.places, self.ports)

    @classmethod
    def of(cls, grid: Grid) -> "Fixture":
        """The same samples, with a first guess at their cables."""
        is_wide = grid.frequency[-1] >= _WIDE * grid.frequency[0]
        centre = 0.0 if is_wide else grid.centre
        slopes = [least_delay_slope(grid.position, values) for values in grid.values]
        trust = abs(grid.values).mean(axis=1) ** 2
        by_port = np.linalg.lstsq(grid.passes * trust[:, None], slopes * trust)[0]
        return cls(
            grid.frequency,
            grid.values,
            grid.entries,
            grid.weights,
            grid.ports,
            centre,
            grid.half_span,
            slopes=by_port,
        )

    @cached_property
    def basis(self) -> Array:
        return self._basis(self.frequency)

    def _basis(self, frequency: Array) -> Array:
        basis = extension_basis((frequency - self.centre) / self.half_span)
        root = np.sqrt(frequency / (self.centre + 2 * self.half_span))
        basis[_SKIN] = -(1 + 0.5j) * root
        basis[PHASE] *= 1 if self.centre else root
        return basis

    def cables(self, terms: Array, reference: float) -> list[PortExtension]:
        """Each port's extension, with its phase and loss at a reference frequency."""
        gains = np.exp(terms[:, :TERMS] @ self._basis(np.array([reference]))[:, 0])
        return [
            PortExtension(reference, float(np.angle(gain)), plain.delay, 0.0, float(-np.log(abs(gain))))
            for gain, plain in zip(gains, self.extensions(terms), strict=True)
        ]


@dataclass(frozen=True, eq=False)
class Bench(Model):
    """Real parts, seen through cables if the model is `extended`."""

    samples: Fixture
    parts: RealParts
    extended: bool = True
    mismatched: bool = False

    def response(self, x: Array) -> Response:
        """The bare circuit at the samples' frequencies."""
        return self.parts.at(x, self.samples.frequency)

    def circuit(self, x: Array) -> tuple[Array, Derivatives]:
        samples, response = self.samples, self.response(x)

        def derivatives(gains: Array, out: Array) -> None:
            np.multiply(response.by_unknown(samples.row, samples.column), gains, out=out)

        return samples.pick(response.solved.s), derivatives

    @cached_property
    def table(self) -> Array:
        """Four rows: each unknown's typical value, its spread, its least value and its largest."""
        slope = 2 * np.pi * self.samples.half_span * _DELAY
        spreads = [_ANY_PHASE if self.samples.centre else _PHASE, slope, _SKIN_LOSS, _LOSS]
        port = np.array([(0, x, -np.inf, np.inf) for x in [*spreads, *MISMATCH_SPREADS * self.mismatched]]).T
        port[2, _SKIN] = 0
        return np.hstack([self.parts.table, *[port] * (self.samples.ports * self.extended)])

    def prior(self, wrong: Array) -> Prior:
        """The prior if the schematic's unknowns in a mask belong to wrong parts."""
        schematic, spread = self.parts.schematic, self.table[1].copy()
        spread[: len(wrong)] = np.where(wrong, schematic.wrong, schematic.usual)
        return Prior(self.table[0], spread)

    def aligned(self, own: Array) -> "BenchFit":
        """The circuit's own unknowns, behind the cables that bring them nearest the data."""
        samples, s = self.samples, self.response(own).solved.s
        if not self.extended or not np.isfinite(s).all():
            return Fit(self, np.r_[own, self.table[0, len(own) :]])
        guess, product = np.zeros((samples.ports, TERMS)), np.zeros_like(s)
        guess[:, SLOPE], overlap = samples.slopes, samples.values * samples.pick(s).conj()
        product[:, samples.row, samples.column] = (overlap / samples.gains(guess)).T
        starts = [self._physical(guess + x, product) for x in extension_starts(samples.position, product)]
        best = max(starts, key=lambda x: np.vdot(samples.gains(x), overlap).real)
        return Fit(
            self, np.r_[own, np.pad(best, ((0, 0), (0, len(MISMATCH_SPREADS) * self.mismatched))).ravel()]
        )

    def _physical(self, terms: Array, product: Array) -> Array:
        """Terms that a cable can have, with the same phase in the middle of the sweep."""
        position, most = self.samples.position, 2 * np.pi * self.samples.half_span * _DELAY
        middle = np.average(position, weights=abs(product).sum(axis=(1, 2)) + 1e-30)
        if self.samples.centre:
            turn = terms[:, SLOPE] - terms[:, SLOPE].clip(-3 * most, most)
        else:  # Half a turn at every port changes nothing.
            phases = (np.angle(np.exp(1j * (terms[:, PHASE] + half))) for half in (0, np.pi))
            terms[:, PHASE] = min(phases, key=np.linalg.norm)
            turn = -terms[:, PHASE] / middle
        terms[:, PHASE] += turn * middle
        terms[:, SLOPE] -= turn
        return terms


BenchFit: TypeAlias = Fit[Bench]


def noise_of(fit: BenchFit) -> float:
    """The standard deviation of each real residual, against which the prior is weighed.

    A start's large error is no reason to trust the prior, which would then keep a missing part in place.
    """
    return float(np.clip(np.sqrt(fit.variance), LEAST_NOISE, _MOST_NOISE))


def refitted(fit: BenchFit, wrong: Array, *, near: bool = True, noise: float = 0.0) -> BenchFit:
    """The most probable unknowns, if some parts are `wrong`.

    A start that is not `near` is damped at first. The `noise` that is expected at the end saves a round.
    """
    model, prior, noise = fit.model, fit.model.prior(wrong), noise or noise_of(fit)
    for count in range(_ROUNDS if np.isfinite(fit.squares) else 0):
        rough = not (near or count)
        fit = fit.refined(
            prior.penalty(noise),
            lower=model.table[2],
            upper=model.table[3],
            tolerance=1e-2 if rough else _SETTLED / (2 * fit.residual.size),
            damping=1e-2 if rough else 1e-7,
            max_iterations=40,
        )
        before, noise = noise, noise_of(fit)
        if abs(np.log(noise / before)) < 0.2 and not rough:
            break
    return fit


def posterior_of(fit: BenchFit, wrong: Array) -> Posterior:
    """The Gaussian about a fit that `refitted` gave."""
    return fit.posterior(fit.model.prior(wrong), least_noise=LEAST_NOISE)


def data_check(fit: BenchFit, limit: float) -> Check:
    """The rms error of a fit with equal weights. The limit is beyond the noise, and shrinks with S."""
    noise, chance = min(fit.misfit.noise, _NOISIEST), min(2 * fit.misfit.chance, limit)
    check = rms_check(fit, expected_errors(fit), limit, float(np.hypot(limit, noise)))
    return replace(check, limit=max(check.limit, float(np.hypot(noise, chance))))


def on_board(fit: BenchFit) -> BenchFit:
    """The same response, from a model that has strays and the ports' mismatch too."""
    model, (own, terms) = fit.model, fit.model.split(fit.x)
    parts = replace(model.parts, strays=True)
    samples = replace(model.samples, smooth=model.samples.values + fit.error)
    board = Bench(samples, parts, model.extended, model.extended)
    x = board.table[0].copy()
    board.split(x)[0][: len(own)], board.split(x)[1][:, : terms.shape[1]] = own, terms
    return Fit(board, x)
