"""What an extraction returns: the best fit, and the other solutions that the data cannot tell from it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from synth.coupling.equivalents import rotations_to_others, unlike
from synth.coupling.matrix import CouplingMatrix, transmission_zeros
from synth.coupling.rotations import distance
from synth.coupling.similarity import transform
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.findings import Finding
from synth.data.result import CheckedResult
from synth.data.sweep import Sweep
from synth.estimation.port_extension import PortExtension
from synth.estimation.weighting import ErrorModel
from synth.extraction.model import FilterFit
from synth.extraction.omissions import Omissions
from synth.extraction.uncertainty import Uncertainty

_EXACT = 1e-3  # A rotation that leaves less outside the topology changes S by less than model error does.
_AS_LIKELY = 12.0  # The χ² by which a solution may trail the best: 3.5 standard errors.
_AS_CLOSE = 1.3  # The same for the rms error, where model error makes χ² meaningless.


@dataclass(frozen=True, eq=False)
class Extraction(CheckedResult):
    """A coupling matrix fitted to a sweep, behind a port extension on each port.

    Attributes
    ----------
    matrix : CouplingMatrix
        The matrix, with its unloaded Qs and any dispersion. Its `uncertainty` holds the standard errors,
        which are infinite where the data do not determine a value.
    topology : Topology
        The couplings that were fitted. Its text can be given as `topology` again.
    feeds : tuple of PortExtension
        The port extensions: each port's one-way `phase` in radians, `delay` in seconds, `curvature` in
        radians per hertz squared, and `loss` in nepers.
    sweep : Sweep
        The part of the data that was fitted: the span over which the matrix is valid. S-parameters that were
        not measured, or do not show the filter, are zero.
    rms, noise : float
        The complex rms error over that part, and the part of that error which is white noise.
    stop_band_error : float
        The error in dB that 90 % of the stopband's points stay within, down to 20 dB above the noise floor.
    unloaded_q_uncertainty, slope_uncertainty, feeds_uncertainty
        The standard errors of `matrix.unloaded_q`, `matrix.slope` and `feeds`, in their layout and units.
    checks : tuple of Check
        "matrix against data" first, "stop band against data" if there is a transmission, then any other
        that fails. `passed` says whether all hold.
    notes : tuple of str
        What to know before using the result, such as undetermined values and likely causes of misfit.

    Examples
    --------
    >>> import synth
    >>> fit = synth.extract(synth.example())
    >>> str(fit.topology), len(fit.transmission_zeros), round(fit.feeds[0].delay * 1e9, 1)
    ('inline+2-5', 2, 0.8)
    """

    matrix: CouplingMatrix
    topology: Topology
    feeds: tuple[PortExtension, PortExtension]
    sweep: Sweep = field(repr=False)
    rms: float
    noise: float
    unloaded_q_uncertainty: Array = field(repr=False)
    slope_uncertainty: Array = field(repr=False)
    feeds_uncertainty: tuple[PortExtension, PortExtension] = field(repr=False)
    checks: tuple[Check, ...]
    notes: tuple[Finding, ...]
    _fits: "EquivalentFits" = field(repr=False)
    _expected: ErrorModel = field(repr=False)
    stop_band_error: float = 0.0

    @property
    def transmission_zeros(self) -> Array:
        """The finite zeros of the lossless S21, in normalised frequency Ω. Complex ones shape the delay."""
        return np.asarray(transmission_zeros(self.matrix.values))

    @cached_property
    def solutions(self) -> tuple[CouplingMatrix, ...]:
        """The matrices of this topology that fit equally well, `matrix` first, each with its own errors."""
        band, rivals = self.matrix.band, self._fits.rivals
        errors = (Uncertainty(fit, omissions=Omissions(fit, self._expected)).errors for fit in rivals)
        return self.matrix, *(fit.state.matrix(band, each) for fit, each in zip(rivals, errors, strict=True))

    def response(self, frequency: ArrayLike) -> Array:
        """The model of the data: the matrix's response, with spurious modes, leakage and the ports' effects.

        Parameters
        ----------
        frequency : array_like
            In hertz.

        Returns
        -------
        numpy.ndarray
            The S-parameters, as (frequency, port, port), with the port extensions and any mismatch.
        """
        return self._fits.fit.state.s_parameters(self.matrix.band, frequency)


@dataclass(frozen=True, eq=False)
class EquivalentFits:
    """A fit, and its rivals: the fits of the topology's other solutions that the data cannot tell from it.

    Refining the rivals takes time, so that is put off where it can be. `known` holds them if they have been
    refined, and `inherited_gap` spares even listing them.
    """

    fit: FilterFit
    known: tuple[FilterFit, ...] | None = None
    inherited_gap: float | None = None

    @classmethod
    def around(cls, fit: FilterFit, near: Array | None) -> "EquivalentFits":
        """The best fitting of a fit's solutions; of equally good ones, that nearest `near`."""
        first = cls(fit)
        rotations, misfits = first._rotations
        if not len(rotations):
            return first
        if fit.misfit.mostly_model_error and misfits.max() < _EXACT and not fit.state.slope.any():
            # Only their Qs could tell these apart, and model error drowns that; so none need be refined yet.
            options = [fit.state, *map(fit.state.transformed, rotations)]
            best = 0 if near is None else int(np.argmin([distance(x.values, near) for x in options]))
            return cls(fit.model.polish(options[best]), inherited_gap=first.gap) if best else first
        fits = _as_good_as_first(sorted([fit, *first._refined()], key=lambda each: round(each.rms, 9)))
        if near is not None:
            fits.sort(key=lambda each: distance(each.state.values, near))
        return cls(fits[0], tuple(fits[1:]))

    def followed_by(self, fit: FilterFit, near: Array) -> "EquivalentFits":
        """Those of a later fit. They need no listing if no other solution can be as close to `near`."""
        values = fit.state.values
        if fit.misfit.mostly_model_error and fit.model.topology == self.fit.model.topology:
            gap = self.gap - distance(values, self.fit.state.values)
            if 2 * distance(values, near) < gap < np.inf:
                return EquivalentFits(fit, inherited_gap=gap)
        return EquivalentFits.around(fit, near)

    @cached_property
    def rivals(self) -> tuple[FilterFit, ...]:
        """The fits that are as good as this one."""
        return (
            tuple(_as_good_as_first([self.fit, *self._refined()])[1:]) if self.known is None else self.known
        )

    @property
    def others(self) -> list[Array]:
        """The rivals' matrices, without the cost of refining them."""
        if self.known is not None:
            return [fit.state.values for fit in self.known]
        rotations = self._rotations[0]
        return list(transform(self.fit.state.values, rotations) * self.fit.model.topology.allowed)

    @cached_property
    def gap(self) -> float:
        """The distance to the nearest rival; infinite if there is none."""
        if self.inherited_gap is not None:
            return self.inherited_gap
        return min((distance(other, self.fit.state.values) for other in self.others), default=np.inf)

    @cached_property
    def _rotations(self) -> tuple[Array, Array]:
        return rotations_to_others(self.fit.state.values, self.fit.model.topology)

    def _refined(self) -> list[FilterFit]:
        return [self.fit.model.polish(self.fit.state.transformed(each)) for each in self._rotations[0]]


def _as_good_as_first(fits: list[FilterFit]) -> list[FilterFit]:
    """The first fit, and one of each other solution that the data cannot tell from it."""
    best = fits[0]
    close = (_AS_CLOSE if best.misfit.mostly_model_error else 1) * best.rms + 1e-7
    good = [fit for fit in fits if fit.rms < close or fit.squares - best.squares < _AS_LIKELY * best.variance]
    return [fit for fit, new in zip(good, unlike([fit.state.values for fit in good]), strict=True) if new]
