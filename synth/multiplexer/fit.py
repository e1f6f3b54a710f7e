"""A multiplexer fitted to its samples: which unknowns are free, their prior, and their standard errors.

The residual, the least squares and the covariance are those of `synth.estimation`. This module adds what is
particular to a multiplexer, where the arms and the junction can stand in for one another, and an unknown
junction can stand in for the couplings next to it.
"""

from dataclasses import replace
from enum import Flag
from functools import cached_property
from typing import Any, Self

import numpy as np

from synth.coupling.response import NodeVoltages
from synth.coupling.rotations import node_signs
from synth.data.arrays import Array
from synth.estimation.model import LEAST_NOISE, Fit
from synth.estimation.port_extension import CURVATURE, LOSS, PHASE, SLOPE
from synth.estimation.posterior import mark_undetermined
from synth.estimation.prior import Prior
from synth.estimation.samples import Traces
from synth.multiplexer.model import KnownJunction, Layout, Multiplexer, MultiplexerModel
from synth.multiplexer.plan import Plan

_FILE_ROUNDING = 1e-8  # An rms error in S this small is the rounding of a file's digits, and ends a search.
_NO_LOSS = 1e-4  # A damping, or a loss in nepers, below this is as good as on its bound of zero.
# Noise alone fails `Misfit.at_noise` now and then, and a search asks many times. A false alarm brings in a
# richer model, which fits the noise and costs accuracy. So an error beyond the noise of up to this share of
# the noise, which is a fifth of its power, is let pass too.
_NEAR_NOISE = 0.45

# The prior's standard deviations. They are wide, so that they bear only on what the data leave open.
_COUPLING = 0.5  # Of a coupling or a resonator's offset, about its nominal value.
_STRAY, _DISPERSION = 0.02, 0.03  # Of a coupling outside the topology, and of a coupling's dM/dΩ.
_DAMPING = 0.5  # Of one resonator's damping about its filter's mean, as a share of that mean.
_LEAST_DAMPING = 1e-4  # The least of that spread, so that a lossless filter's is not zero.
_CURVATURE = 0.1  # Of a port extension's quadratic phase, in radians at the edge of a band.
_EXTENSION_LOSS, _ARM_LOSS = 0.5, 0.01  # In nepers: cables may be lossy, but a junction's arms are short.
_ARM_LENGTH, _JUNCTION_LENGTH = 2.0, 0.5  # Of the lines on the arms and inside the junction, in wavelengths.

_UNSEEN_LINE = np.pi  # In radians, the line in doubt between a filter and an unknown junction: half a wave.


class Stage(Flag):
    """What a refinement frees, beside the junction and each port's phase and delay."""

    JUNCTION = 0
    COUPLINGS = 1
    LINES = 2  # The other terms of the port extensions, and the arms' delays and losses.
    ALL = COUPLINGS | LINES  # With both, the resonators' losses and any dispersion are free too.
    HIDDEN = 4  # The couplings that an unknown junction hides.


class MultiplexerFit(Fit[MultiplexerModel]):
    """A multiplexer and its port extensions, and how well they meet some samples."""

    @classmethod
    def of(cls, multiplexer: Multiplexer, extensions: Array, samples: Traces) -> Self:
        """The fit that stands at these values. `extensions` is laid out as (port, term)."""
        x = np.concatenate([multiplexer.pack(), extensions.ravel()])
        return cls(MultiplexerModel(samples, multiplexer), x)

    @cached_property
    def multiplexer(self) -> Multiplexer:
        """The circuit."""
        return self.model.template.unpack(self.model.split(self.x)[0])

    @property
    def extensions(self) -> Array:
        """A copy of the port extensions, as (port, term), with the common port first."""
        return self.model.split(self.x)[1].copy()

    @property
    def samples(self) -> Traces:
        """The data."""
        return self.model.samples

    @property
    def layout(self) -> Layout:
        """The channels and the span."""
        return self.model.template.layout

    @property
    def near_noise(self) -> bool:
        """Whether too little but noise is left to call for more starts or a richer model."""
        return self.misfit.at_noise or self.misfit.excess <= _NEAR_NOISE * self.misfit.noise

    def on(self, samples: Traces) -> Self:
        """The same values, against other samples."""
        return type(self)(replace(self.model, samples=samples), self.x)

    def changed(self, extensions: Array | None = None, **parts: Any) -> Self:
        """The fit with other port extensions, or with other values for some fields of its `multiplexer`."""
        terms = self.extensions if extensions is None else extensions
        return self.of(replace(self.multiplexer, **parts), terms, self.samples)

    def raised(self) -> Self:
        """The same fit, with room for one more degree in its junction."""
        return replace(
            self.changed(junction=self.multiplexer.junction.raised()), known_residual=self.residual
        )

    def holding(self, voltages: list[NodeVoltages]) -> Self:
        """The same fit, for which the filters need not be solved again."""
        return type(self)(replace(self.model, held=voltages), self.x)

    def with_positive_main_lines(self) -> Self:
        """The same response, with the usual signs. Reversing a filter's load turns its port's phase by π."""
        extensions, filters = self.extensions, []
        for k, (plan, model) in enumerate(zip(self.layout.plans, self.layout.models, strict=True)):
            values, damping, slope = model.unpack(self.multiplexer.filters[k])
            signs = node_signs(values, plan.topology)
            if slope.any():  # Dispersion that is held at the design's has fixed the signs already.
                signs = abs(signs)
            filters.append(model.pack(values * np.outer(signs, signs), damping, slope))
            extensions[k + 1, PHASE] += np.pi * (signs[-1] < 0)
        return self.changed(extensions, filters=tuple(filters))

    def channel_errors(self) -> Array:
        """For each channel, the rms error of the S-parameters that pass it, and of S11 in its band."""
        samples, frequency = self.samples, self.samples.frequency[self.samples.point]
        errors = []
        for port, band in enumerate(self.layout.bands, 1):
            common = (samples.row == 0) & (abs(band.lowpass(frequency)) <= 1)
            own = (samples.row == port) | (samples.column == port)
            errors.append(samples.rms(self.residual, common | own))
        return np.array(errors)

    def refined_at(
        self, stage: Stage, *, iterations: int = 30, tolerance: float = 2e-2, correlated: bool = False
    ) -> Self:
        """The fit after least squares over the unknowns that are free at a stage.

        The prior's weight follows the present error. If that error counts as `correlated` along the sweep,
        the data are trusted less than white noise of its size would deserve.
        """
        free, lower, power = self.free(stage), self._lower_bounds(), self.squares / self.residual.size
        if self.near_noise:  # A loss that is zero by now would only bounce against its bound.
            free &= self.x > lower + _NO_LOSS
        moving = Stage.COUPLINGS in stage
        start = self if moving else self.holding(self.multiplexer.voltages(self.samples.frequency))
        found = start.refined(
            self._prior().penalty(np.sqrt(self.variance if correlated else power / 2)),
            free=free,
            lower=lower,
            floor=_FILE_ROUNDING,
            scale=1.0,
            tolerance=tolerance,
            max_iterations=iterations,
            damping=min(
                max(10 * power, 1e-9), 1.0
            ),  # Short steps from a poor start, and full ones near the end.
        )
        return type(self)(self.model, found.x, found.residual)

    def free(self, stage: Stage) -> Array:
        """Which unknowns a stage may move. An unknown junction stands in for those that it hides."""
        free, junction = np.zeros(len(self.x), bool), self.multiplexer.junction
        filters, arms, junction_terms, extensions = self._parts(free)
        known = isinstance(junction, KnownJunction)
        extensions[:] = arms[:, [SLOPE, LOSS]] = Stage.LINES in stage
        junction_terms[:] = extensions[:, [PHASE, SLOPE]] = True
        arms[:, PHASE] = extensions[0, PHASE] = known
        arms &= not (isinstance(junction, KnownJunction) and junction.flush)
        for part, plan, model in zip(filters, self.layout.plans, self.layout.models, strict=True):
            held = plan.hidden[tuple(model.pairs.T)] & (not known and Stage.HIDDEN not in stage)
            part[: len(model.pairs)] = ~held & (Stage.COUPLINGS in stage)
            part[len(model.pairs) :] = Stage.ALL in stage
        return free

    def standard_errors(self) -> list[Array]:
        """For each channel, a matrix of standard errors, infinite where the data determine nothing.

        The data may only have failed to demand a more flexible junction. So the errors are those with one
        more degree, and half the shift that this degree would bring is added to them.
        """
        raised = self.raised()
        free = raised.free(Stage.ALL)
        # Only the prior tells the arms from the junction, so its weight must always stay above rounding.
        posterior = raised.posterior(raised._prior(widened=True), free=free, least_noise=LEAST_NOISE)
        errors = np.full(len(free), np.inf)
        errors[free] = np.hypot(posterior.errors, posterior.step / 2)
        found = []
        for k, (plan, model) in enumerate(zip(self.layout.plans, self.layout.models, strict=True)):
            own = np.where(plan.topology.allowed, model.unpack(raised._parts(errors)[0][k])[0], 0)
            if not isinstance(self.multiplexer.junction, KnownJunction):
                own = np.hypot(own, _stored_energy_errors(model.unpack(self.multiplexer.filters[k])[0], plan))
            found.append(mark_undetermined(own))
        return found

    def _parts(self, x: Array) -> tuple[list[Array], Array, Array, Array]:
        """Views of anything laid out as the unknowns: the filters, arms, junction and port extensions."""
        own, extensions = self.model.split(x)
        return *self.model.template.split(own), extensions

    def _lower_bounds(self) -> Array:
        """No part has gain, so the whole is passive."""
        lower = np.full(len(self.x), -np.inf)
        filters, arms, _, extensions = self._parts(lower)
        extensions[:, LOSS] = arms[:, LOSS] = 0
        for part, model in zip(filters, self.layout.models, strict=True):
            part[model.dampings] = 0
        return lower

    def _prior(self, *, widened: bool = False) -> Prior:
        """What is known of any multiplexer. If `widened`, the junction may vary as fast as this one does."""
        layout, terms = self.layout, self.multiplexer.junction.terms
        typical, spread, pools = np.zeros(len(self.x)), np.full(len(self.x), np.inf), []
        channels = (
            layout.plans,
            layout.models,
            self.multiplexer.filters,
            self._parts(np.arange(len(spread)))[0],
        )
        for plan, model, x, places in zip(*channels, strict=True):
            couplings = np.where(plan.topology.allowed, _COUPLING, _STRAY)
            dampings = np.full(plan.order, max(_DAMPING * x[model.dampings].mean(), _LEAST_DAMPING))
            typical[places] = model.pack(plan.nominal.values, np.zeros(plan.order), plan.nominal.slope)
            spread[places] = model.pack(couplings, dampings, np.full(couplings.shape, _DISPERSION))
            pools.append(places[model.dampings])
        _, arms, junction, extensions = self._parts(spread)
        wavelength = 2 * np.pi * self.samples.half_span / self.samples.centre  # Such a line's phase slope.
        extensions[:, CURVATURE], extensions[:, LOSS] = _CURVATURE * layout.bandwidths**2, _EXTENSION_LOSS
        arms[:, SLOPE], arms[:, LOSS] = _ARM_LENGTH * wavelength, _ARM_LOSS
        variation = abs(terms[1:]).max(initial=0) if widened else 0
        junction.reshape(terms.shape)[1:] = max(_JUNCTION_LENGTH * wavelength, variation)
        return Prior(typical, spread, tuple(pools))


def _stored_energy_errors(values: Array, plan: Plan) -> Array:
    """What no data can settle: how much of the last resonator's stored energy is really the junction's.

    A line θ radians long adds M_NL² θ bw/(2 f0) to that resonator's susceptance slope, which scales every
    coupling to it by half as much.
    """
    shares = values[-1] ** 2 * _UNSEEN_LINE * plan.band.fractional / 4
    return abs(values) * (shares[:, None] + shares)
