"""The fit of one sweep, which brings the resonators into focus as far as the sweep shows them.

A detuned filter has sharp resonances, and a fit whose resonances lie in the wrong places cannot move them
past each other. But the mean response of a resonator whose frequency is uncertain, with a Cauchy distribution
of width γ, is exactly that of a resonator with γ more damping (Lloyd, 1969). So each resonator is given as
much added damping, or blur, as its frequency is in doubt, and each sample is weighed by the error that is
left around it. The blur is then taken away by stages, from the ports inwards. A resonator that the sweep does
not show stays blurred, and keeps a large standard error.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from synth.data.arrays import Array
from synth.estimation.expectation import Expectation
from synth.estimation.least_squares import real_rows
from synth.estimation.model import LEAST_NOISE, Fit
from synth.estimation.port_extension import PHASE, SLOPE, scan_delay
from synth.estimation.weighting import DEEPEST
from synth.extraction.model import INDEPENDENT
from synth.extraction.resonances import DELAY_SCAN
from synth.extraction.state import THROUGH
from synth.tuning.unit import UnitModel

IN_FOCUS = 0.15  # A resonator whose offset is known so well needs no blur.

_STAGES, _ITERATIONS, _TOLERANCE = 24, 8, 2e-3
_SETTLED = 0.03  # A stage that changes the logarithms of the weights and of the blur by less is the last.
_NEAR, _FAR = 0.015, 0.12  # The shares of a sweep over which the error is averaged, for its two parts.
_RELATIVE = 5.0  # On a skirt, the relative error is about so many times the rms error in the band.
_SURPRISING = 5.0  # A departure of so many times its usual size was not expected.
_SHARPENING = 3.0  # The most that one stage divides a blur by.


@dataclass(frozen=True, eq=False)
class Estimate:
    """The posterior after one sweep. `spread` is the standard deviation that each sample was given."""

    model: UnitModel
    prior: Expectation
    x: Array
    covariance: Array
    error: Array
    spread: Array

    @cached_property
    def blur(self) -> Array:
        """Each resonator's damping beyond its losses, or zero if it is in focus."""
        dampings = self.x[self.model.unknowns.dampings]
        return (dampings - dampings.min()).clip(0)

    @cached_property
    def roughness(self) -> float:
        """The mean logarithm of the samples' spreads, which is the less the better the fit."""
        return float(np.log(self.spread).mean())

    @cached_property
    def burst(self) -> float:
        """The largest error over a few neighbouring samples. A resonance in the wrong place makes it big."""
        return float(np.sqrt(uniform_filter1d(abs(self.error) ** 2, 3).max()))

    @cached_property
    def error_doubts(self) -> Array:
        """The standard error of each resonator's offset."""
        return np.sqrt(self.covariance.diagonal()[self.model.unknowns.resonators])

    @cached_property
    def doubts(self) -> Array:
        """How far each resonator's offset may be off, with its blur."""
        return np.hypot(self.error_doubts, self.blur)

    @cached_property
    def strain(self) -> float:
        """The χ² by which the resonators and couplings lie further from their prior than is usual."""
        screws = self.model.unknowns.screws
        return float((self.prior.departures(self.x) ** 2 / self.prior.usual)[screws].sum() - len(screws) / 2)

    @cached_property
    def surprises(self) -> int:
        """How many resonators and couplings are far from what was expected of them."""
        screws = self.model.unknowns.screws
        return int((self.prior.departures(self.x) ** 2 > _SURPRISING**2 * self.prior.usual)[screws].sum())

    def cost(self, best: "Estimate", swapped: bool = False) -> float:
        """Twice the negative logarithm of the evidence, up to a constant, with the weights of the `best` fit."""
        size = np.sqrt(self.covariance.diagonal())
        volume = np.linalg.slogdet(self.covariance / np.outer(size, size))[1] + 2 * np.log(size).sum()
        spread = best.spread
        if swapped and len(self.model.samples.reflections) == 2:
            spread = np.concatenate([spread[:-2], spread[:-3:-1]])
        if self.model.samples.span != best.model.samples.span:  # Then both are taken to fit alike.
            misfit = float((abs(best.error / best.spread) ** 2).sum())
        else:
            misfit = float((abs(self.error / spread) ** 2).sum())
        return misfit + self.prior.cost(self.x) - volume


def focused(
    model: UnitModel, prior: Expectation, noise: Array, start: Array | None = None, blur: Array | None = None
) -> Estimate:
    """The fit from a `start` and a `blur`, which are by default the prior's mean and its doubt."""
    unknowns, resonators, dampings = model.unknowns, model.unknowns.resonators, model.unknowns.dampings
    if blur is None:
        blur = np.sqrt(prior.shared.diagonal() + prior.variances)[resonators]
    x, lower = (prior.mean if start is None else start).copy(), np.full(len(prior.mean), -np.inf)
    lower[dampings] = 0
    x[dampings] = prior.mean[dampings] + blur if start is None else x[dampings]
    x, prior = _with_transmission_aligned(model, x, prior)
    error, before = model.error(x), np.inf
    for _ in range(_STAGES):
        spread = spreads(model, error, noise)
        weighted, blurred = model.weighted(spread), _blurred(prior, dampings, blur)
        fit = Fit(weighted, x).refined(
            blurred.penalty, lower=lower, max_iterations=_ITERATIONS, tolerance=_TOLERANCE, damping=1e-6
        )
        slopes = real_rows(weighted(fit.x)[1]())
        covariance = _inverse(slopes @ slopes.T + blurred.precision)
        x, error = fit.x, fit.error
        variances = blurred.learned(x, covariance).variances
        estimate = Estimate(model, blurred, x, covariance, error, spread)
        doubt = np.sqrt(covariance.diagonal()[resonators])
        wanted = np.maximum(doubt * (doubt > IN_FOCUS), blur / _SHARPENING * (blur > IN_FOCUS / 10))
        change = abs(np.log((wanted + IN_FOCUS) / (blur + IN_FOCUS))).max()
        level = np.log(spreads(model, error, noise)).mean()
        if max(before - level, change / 5) < _SETTLED:
            break
        variances[dampings] = prior.usual[dampings] + (estimate.blur - wanted).clip(0) ** 2
        x, prior = _with_transmission_aligned(model, x, replace(prior, variances=variances), error)
        error, blur, before = model.error(x), wanted, level
    return estimate


def noise_of(model: UnitModel) -> Array:
    """Each entry's white noise, from where it is quietest, as a column."""
    samples = model.samples
    parts = np.array_split(np.arange(len(samples)), max(min(len(samples) // 25, 6), 1))
    power = np.min([samples.meter.power(samples.values, part) for part in parts], axis=0)
    least = [DEEPEST if entry == THROUGH else LEAST_NOISE for entry in samples.entries]
    return np.maximum(np.sqrt(power), least)[:, None]


def spreads(model: UnitModel, error: Array, noise: Array) -> Array:
    """The standard deviation to give each part of each sample, from the error around it.

    What is not noise is smooth, and does not average out, so it counts as much stronger noise.
    """
    count, power = len(model.samples), abs(error) ** 2
    white = np.maximum(noise**2, 0)
    near, far = (uniform_filter1d(power, 2 * round(share * count / 2) + 3) for share in (_NEAR, _FAR))
    near, far = (near - 3 * white).clip(0), (far - 1.5 * white).clip(0)
    level = uniform_filter1d(abs(model.samples.values), 2 * round(_NEAR * count / 2) + 3)
    is_through = np.array([[entry == THROUGH] for entry in model.samples.entries])
    shape = np.where(is_through, np.minimum(_RELATIVE * level, 1), 1) ** 2
    typical = np.median(far[~is_through[:, 0]]) if not is_through.all() else np.median(far / shape)
    excess = near + 0.1 * far * np.minimum(
        shape / uniform_filter1d(shape, 2 * round(_FAR * count / 2) + 3), 1
    )
    excess = excess + typical * shape
    return np.sqrt((white + max(count / INDEPENDENT, 1) * 2 * excess) / 2)


def _blurred(prior: Expectation, dampings: Array, blur: Array) -> Expectation:
    mean, variances, usual = prior.mean.copy(), prior.variances.copy(), prior.usual.copy()
    mean[dampings] += blur
    variances[dampings] += blur**2
    usual[dampings] += blur**2
    return replace(prior, mean=mean, variances=variances, usual=usual)


def _inverse(normal: Array) -> Array:
    size = np.sqrt(normal.diagonal())
    scale = np.outer(size, size)
    strengths, directions = np.linalg.eigh(normal / scale)
    return (directions / np.maximum(strengths, len(size) * np.finfo(float).eps)) @ directions.T / scale


def _with_transmission_aligned(
    model: UnitModel, x: Array, prior: Expectation, error: Array | None = None
) -> tuple[Array, Expectation]:
    """The unknowns and their prior, with the port's phase that the transmission calls for.

    A reflection leaves its port's phase open by half a turn, and a port without one leaves all of it open.
    """
    samples = model.samples
    if samples.through is None:
        return x, prior
    products = samples.through * (samples.through + (model.error(x) if error is None else error)[0]).conj()
    port, shift = samples.unmeasured_port, np.zeros(len(x))
    terms = model.unknowns.ports[1 if port is None else port, [PHASE, SLOPE]]
    if port is None:
        shift[terms[0]] = np.pi * (products.sum().real < 0)
    elif products.sum().real < 0.9 * abs(products).sum():
        shift[terms] = scan_delay(samples.position, products, DELAY_SCAN / np.ptp(samples.position))
    return (x + shift, replace(prior, mean=prior.mean + shift)) if shift.any() else (x, prior)
