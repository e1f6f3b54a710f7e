"""A multiplexer fitted to its samples: which unknowns are free, their prior, and when more are justified.

The residual, the least squares and the covariance are those of `synth.estimation`. This module adds what is
particular to a multiplexer, where the arms and the junction can stand in for one another, and an unknown
junction can stand in for the couplings next to it.
"""

from dataclasses import replace
from enum import Flag
from functools import cached_property
from itertools import zip_longest
from typing import Any, NamedTuple, Self

import numpy as np

from synth.coupling.response import NodeVoltages
from synth.coupling.rotations import node_signs
from synth.data.arrays import Array
from synth.estimation.mismatch import MISMATCH_SPREADS, MISMATCH_TERMS
from synth.estimation.model import Fit
from synth.estimation.port_extension import CURVATURE, LOSS, PHASE, SLOPE, TERMS
from synth.estimation.prior import Prior
from synth.estimation.samples import Traces
from synth.multiplexer.junction import KnownJunction
from synth.multiplexer.model import Extra, Layout, Multiplexer, MultiplexerModel

_FILE_ROUNDING = 1e-8  # An rms error in S this small is the rounding of a file's digits, and ends a search.
_NO_LOSS = 1e-4  # A damping, or a loss in nepers, below this is as good as on its bound of zero.
# Noise alone fails `Misfit.at_noise` now and then, and a search asks many times. A false alarm brings in a
# richer model, which fits the noise and costs accuracy. So an error beyond the noise of up to this share of
# the noise, which is a fifth of its power, is let pass too.
_NEAR_NOISE = 0.45
_WORTHWHILE = 0.6  # The share of the squared error beyond the noise that more unknowns must remove.
_SIGNIFICANT = 1.5  # What each of them must remove, in units of the noise's power: three times chance's 1/2.

# The prior's standard deviations. They are wide, so that they bear only on what the data leave open.
_COUPLING = 0.5  # Of a coupling or a resonator's offset, about its nominal value.
# Of couplings outside the topology: past one resonator; past two, or from a port; and from S to L, −60 dB.
_STRAY, _FAR_STRAY, _LEAKAGE = 0.02, 0.005, 5e-4
_CROSSTALK = 0.02  # Of a coupling between two channels, whose resonators may share a wall.
_DISPERSION = 0.005  # Of a coupling's dM/dΩ in a narrow band. One that goes as √f has bw/(4 f0) too.
_DAMPING = 0.5  # Of one resonator's damping about its filter's mean, as a share of that mean.
_LEAST_DAMPING = 1e-4  # The least of that spread, so that a lossless filter's is not zero.
_CURVATURE = 0.1  # Of a port extension's quadratic phase, in radians at the edge of a band.
_EXTENSION_LOSS, _ARM_LOSS = 0.5, 0.01  # In nepers: cables may be lossy, but a junction's arms are short.
_ARM_LENGTH, _JUNCTION_LENGTH = 2.0, 0.5  # Of the lines on the arms and inside the junction, in wavelengths.
_JUNCTION_LOSS = 1.0  # Of its normalised conductances, which reach 1 in a hybrid, and of their directions.


class Stage(Flag):
    """What a refinement frees, beside the junction and each port's phase and delay."""

    JUNCTION = 0
    COUPLINGS = 1
    LINES = 2  # The other terms of the port extensions, and the arms' delays and losses.
    ALL = COUPLINGS | LINES  # With both, the resonators' losses and any dispersion are free too.


class Parts(NamedTuple):
    """A fit's unknowns by kind. `terms` and `losses` are the junction's, and the last two are the ports'."""

    filters: list[Array]
    crosstalk: Array
    arms: Array
    terms: Array
    losses: Array
    extensions: Array
    mismatch: Array


class MultiplexerFit(Fit[MultiplexerModel]):
    """A multiplexer and its port extensions, and how well they meet some samples."""

    @classmethod
    def of(cls, multiplexer: Multiplexer, extensions: Array, samples: Traces) -> Self:
        """The fit that stands at these values. `extensions` is (port, term), with any mismatch last."""
        x = np.concatenate([multiplexer.pack(), extensions.ravel()])
        return cls(MultiplexerModel(samples, multiplexer, mismatched=extensions.shape[1] > TERMS), x)

    @cached_property
    def multiplexer(self) -> Multiplexer:
        """The circuit."""
        return self.model.template.unpack(self.model.split(self.x)[0])

    @property
    def extensions(self) -> Array:
        """A copy of the port extensions and any mismatch, as (port, term), with the common port first."""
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

    def with_extras(self, extras: Extra, *, mismatch: bool = False) -> Self:
        """The fit with these extras in its filters, and if asked for, the ports' mismatch too."""
        ports = self.extensions
        ports = np.pad(ports, ((0, 0), (0, MISMATCH_TERMS * (mismatch and not self.model.mismatched))))
        return self.of(self.multiplexer.with_extras(extras), ports, self.samples)

    def holding(self, voltages: list[NodeVoltages]) -> Self:
        """The same fit, for which the filters need not be solved again."""
        return type(self)(replace(self.model, held=voltages), self.x)

    def with_positive_main_lines(self) -> Self:
        """The same response, with the usual signs. Reversing a filter's load turns its port's phase by π."""
        extensions, filters = self.extensions, []
        for k, (plan, model) in enumerate(zip(self.layout.plans, self.layout.models, strict=True)):
            values, damping, slope = model.unpack(self.multiplexer.filters[k])
            signs = node_signs(values, plan.topology)
            if plan.nominal.slope.any():  # The design's dispersion has fixed the signs already.
                signs = abs(signs)
            flips = np.outer(signs, signs)
            filters.append(model.pack(values * flips, damping, slope * flips))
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
            self.prior().penalty(np.sqrt(self.variance if correlated else power / 2)),
            free=free,
            lower=lower,
            floor=_FILE_ROUNDING,
            scale=1.0,
            tolerance=tolerance,
            max_iterations=iterations,
            # Short steps from a poor start, and full ones near the end.
            damping=min(max(10 * power, 1e-9), 1.0),
        )
        return type(self)(self.model, found.x, found.residual)

    def free(self, stage: Stage) -> Array:
        """Which unknowns a stage may move. An unknown junction stands in for those that it hides."""
        free, junction = np.zeros(len(self.x), bool), self.multiplexer.junction
        filters, crosstalk, arms, terms, losses, extensions, mismatch = self.parts(free)
        crosstalk[:] = Stage.ALL in stage
        known = isinstance(junction, KnownJunction)
        extensions[:] = mismatch[:] = arms[:, [SLOPE, LOSS]] = Stage.LINES in stage
        terms[:] = losses[:] = extensions[:, [PHASE, SLOPE]] = True
        arms[:, PHASE] = extensions[0, PHASE] = known
        arms &= not (isinstance(junction, KnownJunction) and junction.flush)
        for part, plan, model in zip(filters, self.layout.plans, self.layout.models, strict=True):
            seen, rest = ~plan.hidden | known, Stage.ALL in stage
            part[:] = model.pack(seen & (Stage.COUPLINGS in stage), np.full(plan.order, rest), seen & rest)
        return free

    def is_justified_over(self, poorer: Self) -> bool:
        """Whether this fit is better than one with fewer unknowns by enough to be preferred."""
        added, noise_power = self.free(Stage.ALL).sum() - poorer.free(Stage.ALL).sum(), self.misfit.noise**2
        by_chance = _SIGNIFICANT * added * noise_power / self.misfit.count
        return bool(poorer.rms**2 - self.rms**2 > max(by_chance, _WORTHWHILE * (poorer.rms**2 - noise_power)))

    def parts(self, x: Array) -> Parts:
        """Views of anything that is laid out as the unknowns."""
        own, ports = self.model.split(x)
        return Parts(*self.model.template.split(own), ports[:, :TERMS], ports[:, TERMS:])

    def prior(self, *, widened: bool = False) -> Prior:
        """What is known of any multiplexer. If `widened`, the junction may vary as fast as this one does."""
        layout, junction = self.layout, self.multiplexer.junction
        typical, spread, pools = np.zeros(len(self.x)), np.full(len(self.x), np.inf), []
        indices = self.parts(np.arange(len(spread))).filters
        channels = zip(layout.plans, layout.models, self.multiplexer.filters, indices, strict=True)
        for (plan, model, x, places), anchor in zip_longest(channels, layout.anchors):
            couplings = np.where(plan.topology.allowed, _COUPLING, _stray_spreads(plan.order))
            dampings = np.full(plan.order, max(_DAMPING * x[model.dampings].mean(), _LEAST_DAMPING))
            values = plan.nominal.values
            if anchor is not None and anchor.uncertainty is not None:
                held = plan.topology.allowed & np.isfinite(anchor.uncertainty)
                values, couplings = np.where(held, [anchor.values, anchor.uncertainty], [values, couplings])
            typical[places] = model.pack(values, np.zeros(plan.order), plan.nominal.slope)
            slopes = np.full(couplings.shape, np.hypot(_DISPERSION, plan.band.fractional / 4))
            spread[places] = model.pack(couplings, dampings, slopes)
            pools.append(places[model.dampings])
        _, crosstalk, arms, terms, losses, extensions, mismatch = self.parts(spread)
        wavelength = 2 * np.pi * self.samples.half_span / self.samples.centre  # Such a line's phase slope.
        extensions[:, CURVATURE], extensions[:, LOSS] = _CURVATURE * layout.bandwidths**2, _EXTENSION_LOSS
        arms[:, SLOPE], arms[:, LOSS] = _ARM_LENGTH * wavelength, _ARM_LOSS
        variation = abs(junction.terms[1:]).max(initial=0) if widened else 0
        terms.reshape(junction.terms.shape)[1:] = max(_JUNCTION_LENGTH * wavelength, variation)
        crosstalk[:], losses[:] = _CROSSTALK, _JUNCTION_LOSS
        mismatch[:] = MISMATCH_SPREADS[: mismatch.shape[1]]
        return Prior(typical, spread, tuple(pools))

    def _lower_bounds(self) -> Array:
        """No part has gain, so the whole is passive."""
        lower = np.full(len(self.x), -np.inf)
        parts = self.parts(lower)
        parts.extensions[:, LOSS] = parts.arms[:, LOSS] = 0
        parts.losses[self.multiplexer.junction.conductances] = 0
        for part, model in zip(parts.filters, self.layout.models, strict=True):
            part[model.dampings] = 0
        return lower


def _stray_spreads(order: int) -> Array:
    """The prior's spread of each coupling, if it lies outside the topology."""
    spreads = np.full((order + 2, order + 2), _FAR_STRAY)
    spreads[1:-1, 1:-1][abs(np.subtract(*np.indices((order, order)))) == 2] = _STRAY
    spreads[[0, -1], [-1, 0]] = _LEAKAGE
    return spreads
