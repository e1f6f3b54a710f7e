"""A ladder's margins against a mask, measured on the circuit itself and not on its polynomial."""

import numpy as np

from synth.darlington.cascade.response import lumped_points, scattering
from synth.data.arrays import Array
from synth.data.mask import Mask
from synth.ladders.programme import DB, TINY, loss_ratio
from synth.ladders.result import Branches
from synth.ladders.variable import Variable

ROUNDING_DB = 1e-5  # A limit that is missed by no more than this is kept: ten times the programme's rounding.

_OPEN_END = 1e4  # A band that ends at 0 or inf is checked to this factor beyond every other frequency.
_FAR_POINTS = 100  # Spread over all that span, for ladders that are no function of T(s) far from the band.
_POINTS_PER_ORDER = 6  # Enough for every ripple to show as a turn of the loss.
_ZOOMS, _ZOOM_STEPS = 8, np.arange(1, 4) / 4  # Each zoom on an extremum makes the steps four times finer.
_FLAT_DB = 1e-8  # An extremum this near both its neighbours needs no closer look.


class MaskChecker:
    """Measures ladders of one order and variable against a mask, at frequencies that show every ripple."""

    def __init__(self, mask: Mask, variable: Variable, order: int, z0: tuple[float, float]) -> None:
        self.mask, self.z0 = mask, z0
        self.passes = np.array([band.kind == "pass" for band in mask.bands])
        known = [*mask.edges, *variable.resonances]
        span = min(known) / _OPEN_END, max(known) * _OPEN_END
        steps = np.sin(np.linspace(0, np.pi / 2, _POINTS_PER_ORDER * (order + 1))) ** 2
        reactance = np.r_[np.sqrt(steps), _OPEN_END**steps]
        mapped = variable.frequencies(np.r_[-reactance, reactance], float(np.median(known)))
        edges = np.clip([(band.low, band.high) for band in mask.bands], *span)
        even = edges[:, :1] + np.diff(edges) * steps[1:-1]
        frequency = np.unique(np.r_[edges.ravel(), even.ravel(), mapped, np.geomspace(*span, _FAR_POINTS)])
        inside = (frequency >= edges[:, :1]) & (frequency <= edges[:, 1:])
        self.frequency = frequency[inside.any(axis=0)]

    def score_db(self, branches: Branches) -> float:
        """A quick score that weighs all bands alike: the least of the `factors_db`."""
        return float(self.factors_db(branches).min())

    def factors_db(self, branches: Branches) -> Array:
        """For each band, the factor by which K keeps its bound at the fixed frequencies."""
        margins = self.mask.margins(self.frequency, self._transmission(branches, self.frequency))
        limits = np.array([band.loss_db for band in self.mask.bands])
        signs = np.where(self.passes, -1, 1)
        with np.errstate(over="ignore"):
            ratios = loss_ratio(limits + signs * margins) / loss_ratio(limits)
        return DB * signs * np.log(np.maximum(ratios, TINY))

    def worst(self, branches: Branches) -> tuple[Array, Array]:
        """Each band's least margin, and its frequency."""
        return self.mask.worst(*self.zoomed(branches))

    def zoomed(self, branches: Branches) -> tuple[Array, Array]:
        """Frequencies that close in on every extremum of the loss, and S21 at each."""
        frequency, s21 = self.frequency, self._transmission(branches, self.frequency)
        for _ in range(_ZOOMS):
            rises = np.diff(2 * DB * np.log(np.maximum(abs(s21), TINY)))
            turns = np.flatnonzero((rises[:-1] * rises[1:] <= 0) & (abs(np.diff(rises)) > _FLAT_DB))
            gaps = np.union1d(np.r_[turns, turns + 1], np.flatnonzero(self._at_edge(frequency)))
            finer = (frequency[gaps, None] + np.diff(frequency)[gaps, None] * _ZOOM_STEPS).ravel()
            frequency, kept = np.unique(np.r_[frequency, finer], return_index=True)
            s21 = np.r_[s21, self._transmission(branches, finer)][kept]
        return frequency, s21

    def _at_edge(self, frequency: Array) -> Array:
        """The gaps beside the bands' edges, where an extremum shows as no turn."""
        edge = np.isin(frequency, self.mask.edges)
        return edge[:-1] | edge[1:]

    def _transmission(self, branches: Branches, frequency: Array) -> Array:
        return scattering(branches, lumped_points(frequency), self.z0)[:, 1, 0]
