"""One least-squares refinement of a multiplexer."""

from dataclasses import dataclass, replace
from enum import Flag
from functools import cached_property

import numpy as np

from synth.data.arrays import Array
from synth.estimation.least_squares import least_squares
from synth.estimation.noise import effective_variance
from synth.multiplexer.junction import KnownJunction
from synth.multiplexer.model import CURVATURE, LOSS, PHASE, SLOPE, Evaluation, State, problem
from synth.multiplexer.prior import prior
from synth.multiplexer.samples import Samples

_AT_NOISE = 1.2  # The most power of a residual that is nearly all noise, over its white part.
_NIL_LOSS = 1e-4
_EXACT = 1e-8  # An rms error that is only the rounding of a file's digits.


class Stage(Flag):
    """What is free, beside the junction and the phases and delays of the feeds."""

    JUNCTION = 0
    COUPLINGS = 1
    SURROUNDINGS = 2  # The lines' losses, the arms' delays, and the feeds' curvature.
    ALL = COUPLINGS | SURROUNDINGS  # And the resonators' losses.
    HIDDEN = 4  # The entries that an unknown junction hides.


@dataclass(frozen=True, eq=False)
class Fit:
    """A state, and how well it meets some samples. A residual that is already known saves computing it."""

    state: State
    samples: Samples
    known_residual: Array | None = None

    @cached_property
    def residual(self) -> Array:
        """The weighted error of each sample."""
        if self.known_residual is not None:
            return self.known_residual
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
    def excess(self) -> float:
        """The rms of what is not noise."""
        return float(np.sqrt(self.power - self.noise_power))

    @property
    def at_noise(self) -> bool:
        """Whether little but noise is left."""
        return self.power <= _AT_NOISE * self.noise_power + _EXACT**2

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
        return max(effective_variance(self.residual, len(self.state.pack())), _EXACT**2)

    def raised(self) -> "Fit":
        """The same fit, with room for one more degree in its junction."""
        return Fit(replace(self.state, junction=self.state.junction.raised()), self.samples, self.residual)

    def refined(
        self, stage: Stage, *, iterations: int = 30, tolerance: float = 2e-2, wary: bool = False
    ) -> "Fit":
        """The fit after a search over the unknowns that are free at a stage.

        A `wary` search trusts the data only as far as a residual that is not white deserves.
        """
        state, x, free = self.state, self.state.pack(), free_unknowns(self.state, stage)
        lower = _lower_bounds(state)
        if self.at_noise:  # A loss that is nil by now would only rattle against its bound.
            free &= x > lower + _NIL_LOSS
        solution = least_squares(
            problem(state, self.samples, free),
            x[free],
            lower=lower[free],
            penalty=prior(state, free, np.sqrt(self.variance if wary else self.power / 2)),
            scale=1.0,
            tolerance=tolerance,
            target=len(self.residual) * _EXACT**2,
            max_iterations=iterations,
            damping=min(max(10 * self.power, 1e-9), 1.0),
        )
        x[free] = solution.x
        return Fit(state.unpack(x), self.samples, solution.residual)


def free_unknowns(state: State, stage: Stage) -> Array:
    """Which unknowns a stage may move. An unknown junction stands in for the entries that it hides."""
    free = np.zeros(len(state.pack()), bool)
    filters, feeds, arms, junction = state.split(free)
    known = isinstance(state.junction, KnownJunction)
    junction[:] = feeds[:, [PHASE, SLOPE]] = True
    arms[:, PHASE] = feeds[0, PHASE] = known
    feeds[:, [CURVATURE, LOSS]] = arms[:, [SLOPE, LOSS]] = Stage.SURROUNDINGS in stage
    arms &= not (isinstance(state.junction, KnownJunction) and state.junction.flush)
    for part, plan, matrix in zip(filters, state.layout.plans, state.layout.matrices, strict=True):
        held = plan.hidden[tuple(matrix.pairs.T)] & (not known and Stage.HIDDEN not in stage)
        part[: len(matrix.pairs)] = ~held & (Stage.COUPLINGS in stage)
        part[len(matrix.pairs) :] = Stage.ALL in stage
    return free


def _lower_bounds(state: State) -> Array:
    """No part has gain, so the whole is passive."""
    lower = np.full(len(state.pack()), -np.inf)
    filters, feeds, arms, _ = state.split(lower)
    feeds[:, LOSS] = arms[:, LOSS] = 0
    for part, matrix in zip(filters, state.layout.matrices, strict=True):
        part[matrix.dampings] = 0
    return lower
