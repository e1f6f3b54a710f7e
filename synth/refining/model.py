"""Real parts behind cables: the model that is fitted, its prior, and one fit of it.

A cable has a delay, and a loss that grows as √f. Over a wide span its phase is that of the delay, since a
free phase would stand in for a part at the port. Over a narrow one the phase is free, since the delay cannot
be told well enough to give it.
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
# Spreads: of the phase at 0 Hz or a free one, in radians; of the delay; of the skin loss and of a constant
# one, which may be a calibration's gain, in nepers.
_PHASE, _ANY_PHASE, _DELAY, _SKIN_LOSS, _LOSS = 0.005, 1e3, 30e-9, 0.05, 0.01
_NOISIEST = 0.05  # More is no noise of an analyser, but a response that the sweep is too coarse for.
_SETTLED = 0.05  # The gain in χ² at which a fit ends.
_ROUNDS = 5  # The prior is weighed against the error that is left, which each round may lower.


@dataclass(frozen=True, eq=False)
class Cabled(Grid):
    """Samples behind cables. With a `centre` of zero, the ports' phase is that at 0 Hz.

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
    def of(cls, grid: Grid, *, any_phase: bool) -> "Cabled":
        """The same samples. `any_phase` leaves the phase free however wide they are."""
        is_wide = grid.frequency[-1] >= _WIDE * grid.frequency[0] and not any_phase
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
        basis = extension_basis(self.position)
        basis[_SKIN] = self._skin(self.frequency)
        return basis

    def _skin(self, frequency: Array | float) -> Array:
        return -np.sqrt(frequency / (self.centre + 2 * self.half_span))

    def cables(self, terms: Array, reference: float) -> list[PortExtension]:
        """Each port's extension, with its phase and loss at a reference frequency."""
        plain = terms.copy()
        plain[:, _SKIN] = 0
        return [
            PortExtension(
                reference,
                float(np.angle(x.gain(reference))),
                x.delay,
                0.0,
                float(x.loss - skin * self._skin(reference)),
            )
            for x, skin in zip(self.extensions(plain), terms[:, _SKIN], strict=True)
        ]


@dataclass(frozen=True, eq=False)
class Bench(Model):
    """Real parts, seen through cables if the model is `extended`."""

    samples: Cabled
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
    """The standard deviation of each real residual, against which the prior is weighed."""
    return max(float(np.sqrt(fit.variance)), LEAST_NOISE)


def refitted(fit: BenchFit, wrong: Array, *, near: bool = True) -> BenchFit:
    """The most probable unknowns, if some parts are `wrong`. A start that is not `near` is damped."""
    model, prior = fit.model, fit.model.prior(wrong)
    for count in range(_ROUNDS if np.isfinite(fit.squares) else 0):
        noise, rough = noise_of(fit), not (near or count)
        fit = fit.refined(
            prior.penalty(noise),
            lower=model.table[2],
            upper=model.table[3],
            tolerance=1e-2 if rough else max(_SETTLED * noise**2 / max(fit.squares, noise**2), 1e-6),
            damping=1e-2 if rough else 1e-7,
            max_iterations=40,
        )
        if noise_of(fit) > 0.8 * noise and not rough:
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
