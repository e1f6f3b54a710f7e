"""One least-squares refinement of a multiplexer, and what is assumed where the data say little."""

from dataclasses import dataclass
from enum import Flag
from functools import cached_property

import numpy as np

from synth.data.arrays import Array
from synth.multiplexer.junction import LosslessJunction
from synth.multiplexer.model import CURVATURE, LOSS, PHASE, SLOPE, Evaluation, State, problem
from synth.multiplexer.samples import Samples
from synth.rational.least_squares import Penalty, least_squares, noise_level

# Standard deviations before any data. They bear only on what the data leave open.
_ENTRY_SPREAD = 0.5  # Of a coupling or an offset, about the guess.
_DAMPING_SPREAD, _LEAST_DAMPING_SPREAD = 0.5, 1e-4  # Of one resonator about its filter's mean, as a share.
_CURVATURE_SPREAD = 0.1  # Radians at the edge of a band.
_FEED_LOSS_SPREAD, _ARM_LOSS_SPREAD = 0.5, 0.01  # Nepers.
_AT_NOISE = 1.5  # The most power of a residual that is nearly all noise, over its white part.
_ROUNDING = 1e-12  # An rms error that no fit can go below.


class Stage(Flag):
    """What is free, beside the junction and the phases and delays of the feeds."""

    JUNCTION = 0
    COUPLINGS = 1
    SURROUNDINGS = 2  # Losses, the arms' delays, and the feeds' curvature.
    ALL = COUPLINGS | SURROUNDINGS


@dataclass(frozen=True, eq=False)
class Fit:
    """A state, and how well it meets some samples."""

    state: State
    samples: Samples

    @cached_property
    def residual(self) -> Array:
        """The weighted error of each sample."""
        with np.errstate(all="ignore"):
            return Evaluation(self.state, self.samples).residual

    @cached_property
    def power(self) -> float:
        """The mean square of the residual."""
        return float(np.nan_to_num(np.mean(abs(self.residual) ** 2), nan=np.inf))

    @cached_property
    def noise_power(self) -> float:
        """The white part of `power`."""
        return min(self.samples.white_power(self.residual), self.power)

    @property
    def at_noise(self) -> bool:
        """Whether little but noise is left."""
        return self.power <= _AT_NOISE * self.noise_power + _ROUNDING**2

    def channel_errors(self) -> Array:
        """For each channel, the rms error of the entries that pass it, and of S11 in its band."""
        samples, frequency = self.samples, self.samples.frequency[self.samples.point]
        errors = []
        for port, band in enumerate(self.state.layout.bands, 1):
            common = (samples.row == 0) & (abs(band.lowpass(frequency)) <= 1)
            errors.append(
                samples.rms(self.residual, common | (samples.row == port) | (samples.column == port))
            )
        return np.array(errors)

    @property
    def variance(self) -> float:
        """The variance of white noise that would mislead the fit as much as the residual does."""
        return max(noise_level(self.residual, len(self.state.pack()), correlated=True), _ROUNDING**2)

    def refined(self, stage: Stage, *, iterations: int = 30, tolerance: float = 1e-3) -> "Fit":
        """The fit after a search over the unknowns that are free at a stage."""
        state, x, free = self.state, self.state.pack(), free_unknowns(self.state, stage)
        solution = least_squares(
            problem(state, self.samples, free),
            x[free],
            lower=_lower_bounds(state)[free],
            penalty=prior(state, free, np.sqrt(self.power / 2)),
            scale=1.0,
            tolerance=tolerance,
            target=len(self.residual) * _ROUNDING**2,
            max_iterations=iterations,
            damping=min(max(10 * self.power, 1e-9), 1.0),
        )
        x[free] = solution.x
        return Fit(state.unpack(x), self.samples)


def free_unknowns(state: State, stage: Stage) -> Array:
    """Which unknowns a stage may move. An unknown junction stands in for the entries that it hides."""
    free = np.zeros(len(state.pack()), bool)
    filters, feeds, arms, junction = state.split(free)
    unknown = isinstance(state.junction, LosslessJunction)
    junction[:] = feeds[:, [PHASE, SLOPE]] = True
    arms[:, PHASE], feeds[0, PHASE] = not unknown, not unknown
    for part, plan, matrix in zip(filters, state.layout.plans, state.layout.matrices, strict=True):
        part[: len(matrix.pairs)] = (Stage.COUPLINGS in stage) & ~(
            unknown & plan.hidden[tuple(matrix.pairs.T)]
        )
        part[matrix.dampings] = Stage.SURROUNDINGS in stage
    feeds[:, [CURVATURE, LOSS]] = arms[:, [SLOPE, LOSS]] = Stage.SURROUNDINGS in stage
    return free


def prior(state: State, free: Array, noise: float) -> Penalty:
    """What is known of any multiplexer, weighted for residuals whose standard deviation is `noise`."""
    layout, size = state.layout, len(free)
    rows, expected, spreads = np.eye(size), np.zeros(size), np.full(size, np.inf)
    filters, feeds, arms, junction = state.split(spreads)
    for k, (plan, matrix) in enumerate(zip(layout.plans, layout.matrices, strict=True)):
        places = state.split(np.arange(size))[0][k]
        entries, dampings = places[: len(matrix.pairs)], places[matrix.dampings]
        expected[entries] = plan.guess.values[tuple(matrix.pairs.T)]
        rows[np.ix_(dampings, dampings)] -= 1 / matrix.order
        filters[k][:] = _ENTRY_SPREAD
        typical = state.filters[k][matrix.dampings].mean()
        filters[k][matrix.dampings] = max(_DAMPING_SPREAD * typical, _LEAST_DAMPING_SPREAD)
    low, high = layout.span
    wavelength = 2 * np.pi * (high - low) / (high + low)  # The phase slope of a line one wave long.
    feeds[:, CURVATURE] = _CURVATURE_SPREAD * layout.reach**2
    feeds[:, LOSS], arms[:, LOSS], arms[:, SLOPE] = _FEED_LOSS_SPREAD, _ARM_LOSS_SPREAD, 2 * wavelength
    junction.reshape(state.junction.terms.shape)[1:] = wavelength / 2
    weights = (noise / spreads)[free]
    return Penalty(rows[np.ix_(free, free)] * weights[:, None], expected[free] * weights)


def _lower_bounds(state: State) -> Array:
    """No part has gain, so the whole is passive."""
    lower = np.full(len(state.pack()), -np.inf)
    filters, feeds, arms, _ = state.split(lower)
    feeds[:, LOSS] = arms[:, LOSS] = 0
    for part, matrix in zip(filters, state.layout.matrices, strict=True):
        part[matrix.dampings] = 0
    return lower
