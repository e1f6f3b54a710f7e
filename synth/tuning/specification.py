"""A mask and a return loss, checked on whole batches of matrices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.data.arrays import Array, decibels
from synth.data.errors import InputError
from synth.data.mask import LOSS_RANGE_DB, Mask
from synth.tuning.quality import Gauge, magnitudes, matched_band, ripple_grid

_ALLOWANCE_DB = 3.0  # What production may lose of the return loss, if no limit is given.
_NEAR, _FAR = 3.0, 100.0  # |Ω| up to which the response is always sampled, and an open band is.
_SKIRT_POINTS, _FAR_POINTS, _BAND_POINTS = 100, 30, 9


@dataclass(frozen=True, eq=False)
class Specification:
    """The limits for filters like `nominal`. `return_loss` holds in the bands `matched`."""

    nominal: CouplingMatrix
    mask: Mask | None
    return_loss: float | None
    matched: tuple[tuple[float, float], ...]

    @classmethod
    def of(cls, nominal: CouplingMatrix, mask: Mask | None, return_loss: float | None) -> "Specification":
        """The limits as given, or the default one if there are none."""
        if return_loss is None and mask is None:
            own = Gauge(nominal).own_return_loss
            return_loss = round(max(own - _ALLOWANCE_DB, own / 2), 1)
        elif return_loss is not None and not 0 < return_loss <= LOSS_RANGE_DB[1]:
            raise InputError(f"the return loss is {return_loss:g} dB", "Give a positive one, such as 18.")
        low, high = nominal.band.frequency(matched_band(nominal)).tolist()
        passes = tuple((band.low, band.high) for band in mask.passes) if mask else ()
        return cls(nominal, mask, return_loss, () if return_loss is None else passes or ((low, high),))

    @cached_property
    def names(self) -> list[str]:
        """Each limit in words, in the order of `margins`."""
        matching = [f"the return loss ({self.return_loss:g} dB)"] if self.matched else []
        return list(dict.fromkeys([*matching, *map(str, self.mask.bands if self.mask else ())]))

    @cached_property
    def frequency(self) -> Array:
        """Where responses are sampled: densely where they ripple, and at every edge of a limit."""
        skirt = np.cosh(np.linspace(0, np.arccosh(_NEAR), _SKIRT_POINTS)[1:])
        beyond = np.geomspace(_NEAR, _FAR, _FAR_POINTS)[1:] if self.mask else np.zeros(0)
        lowpass = np.r_[ripple_grid(self.nominal.order), skirt, -skirt, beyond, -beyond]
        edges = [f for band in self.matched for f in band if 0 < f < np.inf]
        bands = self.mask.frequencies(_BAND_POINTS) if self.mask else ()
        return np.unique(np.r_[self.nominal.band.frequency(lowpass), edges, bands])

    @cached_property
    def span(self) -> tuple[float, float]:
        """The frequencies that are worth a plot."""
        shown = [*self.nominal.band.frequency([-_NEAR, _NEAR]), *(self.mask.edges if self.mask else ())]
        return float(min(shown)), float(max(shown))

    def levels(self, matrices: Array) -> Array:
        """The reflection and the transmission of a stack of matrices, as (matrix, 2, frequency)."""
        lowpass = self.nominal.band.lowpass(self.frequency)
        return np.array([magnitudes(values, self.nominal, lowpass) for values in matrices])

    def margins(self, levels: Array) -> Array:
        """The decibels by which each response keeps each limit, as (matrix, limit)."""
        columns = {}
        if self.return_loss is not None:
            inside = np.any([(self.frequency >= a) & (self.frequency <= b) for a, b in self.matched], axis=0)
            columns[self.names[0]] = -decibels(levels[:, 0, inside].max(axis=1)) - self.return_loss
        if self.mask:
            margins = self.mask.margins(self.frequency, levels[:, 1])
            columns |= dict(zip(map(str, self.mask.bands), margins.T, strict=True))
        return np.transpose(list(columns.values()))

    def notes(self) -> list[str]:
        """What makes a yield mean less than it seems to."""
        margins = self.margins(self.levels(self.nominal.values[None]))[0]
        notes = [
            f"The nominal filter itself misses {name} by {-margin:.3g} dB."
            for name, margin in zip(self.names, margins, strict=True)
            if margin < 0
        ]
        if self.mask and self.mask.passes and np.isinf(self.nominal.unloaded_q).all():
            notes.append("The matrix is lossless, so its insertion loss is less than a built filter's.")
        return notes
