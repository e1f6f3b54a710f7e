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

from synth.coupling.response import pencil_terms
from synth.data.arrays import Array
from synth.estimation.expectation import Expectation
from synth.estimation.least_squares import least_squares, real_rows
from synth.estimation.model import LEAST_NOISE, ROUNDING
from synth.estimation.port_extension import PHASE, SLOPE, scan_delay
from synth.estimation.weighting import DEEPEST, RELATIVE
from synth.extraction.model import INDEPENDENT
from synth.extraction.resonances import DELAY_SCAN
from synth.extraction.state import THROUGH, Filter, FilterSamples
from synth.tuning.entries import CERTAIN
from synth.tuning.unit import UnitModel, first_of

IN_FOCUS = 0.15  # A resonator whose offset is known so well needs no blur.
OUTSIDE = 1.5  # A resonator with a larger offset lies outside the band, and has a resonance of its own.

_STAGES, _ITERATIONS, _TOLERANCE = 24, 8, 2e-3
_SETTLED = 0.03  # A stage that changes the logarithms of the weights and of the blur by less is the last.
_SHARPENING = 3.0  # The most that one stage divides a blur by.
_MOST_DAMPING = 0.7  # Beyond twice its blur. With no limit, a fit would damp a resonator and not move it.
_RIDGE = 1e-12  # Above the rounding of a normal matrix with a unit diagonal.
_NEAR, _FAR = 0.015, 0.12  # The shares of a sweep over which the error is averaged, for its two parts.
_FAR_SHARE = 0.1  # A resonance that is missed bends the fit around it too, by this share of its power.
# Any error counts everywhere by this share of its mean power. With none, a fit could give up on a resonance,
# and treat it as outliers.
_UNEXPLAINED = 0.001
_NEARLY_RIGHT = 0.05  # Until the burst is below this, no coupling is taken to be an exception.
_NOISE_RUN, _NOISE_RUNS = 25, 6  # The noise is measured in up to so many runs of at least so many samples.
_SURPRISING = 5.0  # A departure of so many times its usual size was not expected.
_LOST = 0.03  # An error that two thirds of a reflection pass is no resonator's.
_WEAKENED = 0.6  # A coupling below this share of the target's may stand in for a resonator further off.
_DETECTED = 100.0  # The χ² that a resonance must add. Noise alone lends a free one up to about 20.
_UNSEEN = 0.25  # A resonator that shows only in its pull on a neighbour is known to this share of its offset.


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
    def state(self) -> Filter:
        """The filter."""
        return self.model.unknowns.unpack(self.x)

    @cached_property
    def offsets(self) -> Array:
        """Each resonator's entry of the matrix."""
        return self.x[self.model.unknowns.resonators]

    @cached_property
    def blur(self) -> Array:
        """Each resonator's damping beyond the least."""
        dampings = self.x[self.model.unknowns.dampings]
        return dampings - dampings.min()

    @cached_property
    def standard_errors(self) -> Array:
        """Of each resonator's offset. Those outside the band must show a resonance to have a small one."""
        errors = np.sqrt(self.covariance.diagonal()[self.model.unknowns.resonators])
        lowpass = self.model.samples.lowpass
        for k in np.flatnonzero(abs(self.offsets) > OUTSIDE).tolist():
            shape, size = self.response_to(k, np.array([OUTSIDE * np.sign(self.offsets[k])]))
            near = abs(lowpass + self.offsets[k]) < OUTSIDE / 2
            if (abs(shape * size / self.spread)[:, near] ** 2).sum() < _DETECTED:
                errors[k] = max(errors[k], _UNSEEN * abs(self.offsets[k]))
        return errors

    @cached_property
    def doubts(self) -> Array:
        """How far each resonator's offset may be off, with its blur."""
        return np.hypot(self.standard_errors, self.blur)

    @cached_property
    def roughness(self) -> float:
        """The mean logarithm of the samples' spreads, which is the less the better the fit."""
        return float(np.log(self.spread).mean())

    @cached_property
    def burst(self) -> float:
        """The largest error over a few neighbouring samples. A resonance in the wrong place makes it big."""
        return float(np.sqrt(uniform_filter1d(abs(self.error) ** 2, 3).max()))

    @cached_property
    def surprises(self) -> int:
        """How many resonators and couplings are far from what was expected of them."""
        screws = self.model.unknowns.screws
        return int((self.prior.departures(self.x) ** 2 > _SURPRISING**2 * self.prior.usual)[screws].sum())

    @cached_property
    def reverses(self) -> bool:
        """Whether some coupling surely has the other sign than the target's."""
        unknowns = self.model.unknowns
        couplings = unknowns.screws[unknowns.target.order :]
        signed = self.x[couplings] * np.sign(unknowns.nominal[couplings])
        return bool((signed < -CERTAIN * np.sqrt(self.covariance.diagonal()[couplings])).any())

    @cached_property
    def cost(self) -> float:
        """Twice the negative logarithm of the evidence, up to a constant.

        Each fit has weights of its own, which follow its error, so its misfit is in its roughness.
        """
        size = np.sqrt(self.covariance.diagonal())
        volume = np.linalg.slogdet(self.covariance / np.outer(size, size))[1] + 2 * np.log(size).sum()
        return self.prior.cost(self.x) - volume + 4 * len(self.error) * INDEPENDENT * self.roughness

    @cached_property
    def lost_ports(self) -> list[int]:
        """The ports whose reflection is missed nearly everywhere, as it is behind the wrong delay."""
        samples, errors = self.model.samples, np.quantile(abs(self.error), 1 / 3, axis=1)
        return samples.row[(samples.row == samples.column) & (errors > _LOST * samples.peak)].tolist()

    @cached_property
    def depths(self) -> Array:
        """How deep each resonator lies behind each port that was measured, as (port, resonator)."""
        return self.model.unknowns.depths[list(self.model.samples.reflections)]

    @cached_property
    def frontier(self) -> Array:
        """Which resonators outside the band are the first out of focus from some port."""
        return first_of(self.standard_errors > IN_FOCUS, self.depths) & (abs(self.offsets) > OUTSIDE)

    @cached_property
    def cut_off(self) -> Array:
        """Which resonators are the first behind a main coupling that is far weaker than the target's."""
        unknowns, depth = self.model.unknowns, np.pad(self.depths.min(axis=0), 1)
        weak = unknowns.main_line[
            (self.x * unknowns.nominal < _WEAKENED * unknowns.nominal**2)[unknowns.main_line]
        ]
        deeper = [max(pair, key=depth.__getitem__) - 1 for pair in unknowns.matrix.pairs[weak].tolist()]
        return first_of(np.isin(np.arange(len(self.offsets)), deeper), depth[None, 1:-1])

    def behind(self, margin: int = 0) -> Array:
        """Which resonators lie, from each port, at or behind the first one that is in doubt.

        If none is in doubt, the deepest one stands for it. A `margin` counts so many before it too.
        """
        depth, doubtful = self.depths.min(axis=0), (self.doubts > IN_FOCUS) | self.cut_off
        doubtful = doubtful if doubtful.any() else depth == depth.max()
        first = self.depths[:, doubtful].min(axis=1, keepdims=True)
        return (self.depths >= first - margin).all(axis=0) & ((depth > 1) | doubtful)

    def response_to(self, k: int, changes: Array) -> tuple[Array, Array]:
        """What changes δ of a resonator's term add to the error: the product of the two answers.

        They are laid out as (entry, sample) and (change, sample). With G = A⁻¹, such a change makes it
        G − G[:,k] G[k,:]/(G[k,k] + 1/δ).
        """
        samples, g = self.model.samples, self._inverse[:, k + 1]
        shape = np.array([(-2j if i == j else 2j) * g[:, -i] * g[:, -j] for i, j in samples.entries])
        gains = samples.gains(self.x[self.model.unknowns.ports])
        return shape * gains, changes[:, None] / (changes[:, None] * g[:, k + 1] + 1)

    @cached_property
    def _inverse(self) -> Array:
        values, damping, slope = self.model.unknowns.matrix.unpack(self.x)
        constant, linear = pencil_terms(values, damping + ROUNDING, slope)
        return np.linalg.inv(constant + self.model.samples.lowpass[:, None, None] * linear)


def focused(
    model: UnitModel,
    prior: Expectation,
    noise: Array,
    start: Array | None = None,
    blur: Array | None = None,
    *,
    stages: int = _STAGES,
    least: int = 1,
) -> Estimate:
    """The fit from a `start` and a `blur`, which are by default the prior's mean and its doubt.

    It takes at `least` so many `stages`. After each, the weights and the prior's tails adapt to the fit.
    """
    resonators, dampings = model.unknowns.resonators, model.unknowns.dampings
    couplings = np.setdiff1d(np.arange(model.unknowns.matrix.size), np.r_[resonators, dampings])
    if blur is None:
        blur = np.sqrt(prior.shared.diagonal() + prior.variances)[resonators]
    x, (lower, upper) = (prior.mean if start is None else start).copy(), model.unknowns.range.copy()
    x[dampings] += blur * (start is None)
    x, prior, error = _with_transmission_aligned(model, x, prior, model.error(x))
    spread = _spreads(model, error, noise)
    for stage in range(1, stages + 1):
        weighted, blurred = model.weighted(spread), _blurred(prior, dampings, blur)
        upper[dampings] = prior.mean[dampings] + 2 * blur + _MOST_DAMPING
        found = least_squares(
            weighted,
            x,
            lower=lower,
            upper=upper,
            penalty=blurred.penalty,
            max_iterations=_ITERATIONS,
            tolerance=_TOLERANCE,
            damping=1e-6,
        )
        slopes, error = real_rows(found.jacobian()), np.nan_to_num(found.residual * spread, nan=2.0)
        slopes = np.where(abs(slopes) < 1 / _RIDGE, slopes, 0)  # A lossless resonance may lie on a sample.
        covariance = _inverse(slopes @ slopes.T + blurred.precision)
        before, spread = spread, _spreads(model, error, noise)
        estimate = Estimate(model, blurred, found.x, covariance, error, spread)
        doubt = np.sqrt(covariance.diagonal()[resonators])
        wanted = np.maximum(doubt * (doubt > IN_FOCUS), blur / _SHARPENING * (blur > IN_FOCUS / 10))
        change = abs(np.log((wanted + IN_FOCUS) / (blur + IN_FOCUS))).max()
        if stage >= least and max(abs(np.log(before / spread).mean()), change / 5) < _SETTLED:
            break
        variances = blurred.learned(found.x, covariance).variances
        if estimate.burst > _NEARLY_RIGHT:
            variances[couplings] = np.minimum(variances, prior.variances)[couplings]
        variances[dampings] = prior.usual[dampings] + (estimate.blur - wanted).clip(0) ** 2
        x, prior, _ = _with_transmission_aligned(model, found.x, replace(prior, variances=variances), error)
        blur = wanted
    return estimate


def noise_of(samples: FilterSamples) -> Array:
    """Each entry's white noise, from where it is quietest, as a column."""
    runs = np.array_split(np.arange(len(samples)), np.clip(len(samples) // _NOISE_RUN, 1, _NOISE_RUNS))
    power = np.min([samples.meter.power(samples.values, run) for run in runs], axis=0)
    least = [DEEPEST if entry == THROUGH else LEAST_NOISE for entry in samples.entries]
    return np.maximum(np.sqrt(power), least)[:, None]


def _spreads(model: UnitModel, error: Array, noise: Array) -> Array:
    """The standard deviation to give each part of each sample, from the error around it.

    What is not noise is smooth, and does not average out, so it counts as much stronger noise. On the skirts
    it shrinks with the transmission, which is what makes the stopband count.
    """
    samples, power = model.samples, abs(error) ** 2

    def mean(values: Array, share: float) -> Array:
        return uniform_filter1d(values, 2 * round(share * len(samples) / 2) + 3)

    near, far = (mean(power, _NEAR) - 3 * noise**2).clip(0), (mean(power, _FAR) - 1.5 * noise**2).clip(0)
    through = samples.row != samples.column
    level = np.clip(RELATIVE * mean(abs(samples.values), _NEAR), DEEPEST, 1)
    shape = np.where(through[:, None], level**2, 1)
    typical = far[~through]
    typical = max(np.median(typical), _UNEXPLAINED * typical.mean())
    excess = (
        near + _FAR_SHARE * far * np.minimum(shape / mean(shape, _FAR).clip(DEEPEST**2), 1) + typical * shape
    )
    return np.sqrt(noise**2 / 2 + max(len(samples) / INDEPENDENT, 1) * excess)


def _blurred(prior: Expectation, dampings: Array, blur: Array) -> Expectation:
    mean, variances, usual = prior.mean.copy(), prior.variances.copy(), prior.usual.copy()
    mean[dampings] += blur
    variances[dampings] += blur**2
    usual[dampings] += blur**2
    return replace(prior, mean=mean, variances=variances, usual=usual)


def _inverse(normal: Array) -> Array:
    """By a Cholesky factor, so that it is a covariance in spite of rounding."""
    size = np.sqrt(normal.diagonal())
    factor = np.linalg.cholesky(normal / np.outer(size, size) + _RIDGE * np.eye(len(size)))
    rows = np.linalg.inv(factor) / size
    return rows.T @ rows


def _with_transmission_aligned(
    model: UnitModel, x: Array, prior: Expectation, error: Array
) -> tuple[Array, Expectation, Array]:
    """The unknowns, their prior and their error, with the port's phase that the transmission calls for.

    A reflection leaves its port's phase open by half a turn, and a port without one leaves all of it open.
    """
    samples = model.samples
    if samples.through is None:
        return x, prior, error
    products = samples.through * (samples.through + error[0]).conj()
    port, shift = samples.unmeasured_port, np.zeros(len(x))
    terms = model.unknowns.ports[1 if port is None else port, [PHASE, SLOPE]]
    if port is None:
        shift[terms[0]] = np.pi * (products.sum().real < 0)
    elif products.sum().real < 0.9 * abs(products).sum():
        shift[terms] = scan_delay(samples.position, products, DELAY_SCAN / np.ptp(samples.position))
    if not shift.any():
        return x, prior, error
    return x + shift, replace(prior, mean=prior.mean + shift), model.error(x + shift)
