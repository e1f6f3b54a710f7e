"""The settings to aim at, for a unit with stray couplings and dispersion that no screw moves.

First the resonators and couplings x are set so that the unit's response is closest to the target's, by
minimising

    Σ |S11(x) − S11_target|² + |S22(x) − S22_target|² + w² |S21(x) − S21_target|²

over the passband and the skirts. Without strays that is the target itself. If those settings leave less
margin to the limits than the target has, they are then moved to raise the least margin.

A sweep cannot tell a stray from certain small changes of the other entries. But such a change moves the unit
and the aim alike, so their difference is known far better than either.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from synth.coupling.line import LineModel
from synth.coupling.response import MatrixModel, NodeVoltages
from synth.data.arrays import Array, decibels
from synth.estimation.agreement import DB_PER_NEPER
from synth.estimation.least_squares import Penalty, least_squares, real_rows
from synth.estimation.prior import Prior
from synth.extraction.state import ALL_ENTRIES
from synth.tuning.limits import Limits
from synth.tuning.metrics import ResponseMetrics
from synth.tuning.unit import Unknowns

_PASSES = np.array([[1, 2, 0], [1, 0, 2]])  # How often each of `ALL_ENTRIES` passes each port.
_STRIDE = 4  # This leaves four points to a ripple, which hold all that the passband shows.
# Beside an error in the reflection: of the transmission in the passband, which holds its group delay, and of
# a neper of rejection. A decibel of return loss then weighs about as much as three of rejection.
_THROUGH_WEIGHT, _SKIRT_WEIGHT = 0.1, 0.02
_STIFFNESS = 0.1  # What a change of an entry costs. It decides what the response barely shows.
_KEPT_MARGIN, _LEAST_MARGIN, _MOST_MARGIN = 0.75, 0.5, 3.0  # The share of the target's margin, and dB.
_POWER = 3  # A shortfall's residual is raised to this power, so that the worst one counts the most.
_TIGHT = 0.2  # A least margin below this is raised once more, with only the worst shortfalls counted.
_PULL = 3.0  # The cost of leaving the closest response, beside a shortfall of a decibel.
_LEAST_SHARE = 0.25  # No coupling is aimed below this share of the target's, and none is reversed.

# What the sweep holds beyond the unit's circuit, at some Ω: an error to add to each entry, as (entry, Ω).
Remainder = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Aim:
    """The aim for a unit with the unknowns `x`. The entries that are `held` stay as they are.

    `through_loss` is the insertion loss in dB that the ports' extensions add.
    """

    unknowns: Unknowns
    limits: Limits
    x: Array
    held: Array
    remainder: Remainder | None = None
    through_loss: float = 0.0

    @cached_property
    def closest(self) -> Array:
        """The unknowns with the entries that give the response closest to the target's."""
        return self._with(self._closest[:-2])

    @cached_property
    def _closest(self) -> Array:
        """The free entries, and then the phase at each port, which no limit cares about."""
        start = np.r_[self.unknowns.nominal[self._free], 0, 0]
        prior = Prior(start, np.r_[np.full(len(self._free), 1 / _STIFFNESS), np.inf, np.inf])

        def problem(part: Array) -> tuple[Array, Callable[[], Array]]:
            s, slopes = self._response(self._with(part[:-2]), part[-2:])
            chosen = np.r_[self._free, -2, -1]
            return s - self._wanted, lambda: np.moveaxis(slopes()[chosen], 0, -1)

        lower, upper = np.hstack([self._range, np.outer([-np.inf, np.inf], [1, 1])])
        return least_squares(
            problem, start, lower=lower, upper=upper, penalty=prior.penalty(), tolerance=1e-3, damping=1e-6
        ).x

    @cached_property
    def transfer(self) -> Array:
        """The derivative of each entry's distance from the `closest` by each unknown, as (entry, unknown)."""
        rows, free = self._rows, self._free
        fixed = np.setdiff1d(np.arange(self._matrix.size), np.r_[free, self.unknowns.dampings])
        whole = np.eye(len(self.x))
        whole[np.ix_(free, fixed)] = np.linalg.solve(self._normal, rows[free] @ rows[fixed].T)
        return whole[self.unknowns.screws]

    @cached_property
    def weights(self) -> Array:
        """How much a unit error of each entry does to the response."""
        return np.linalg.norm(self._rows[self.unknowns.screws], axis=1)

    def margins(self, x: Array, return_loss: float) -> Array:
        """The weighted margin in dB at each point of the limits, for some unknowns."""
        return self._margins(x, return_loss)[0]

    def best(self, return_loss: float) -> Array:
        """The unknowns that keep the limits best, or the `closest` if those keep them well enough."""
        own = replace(self, remainder=None).margins(self._ideal, return_loss).min(initial=np.inf)
        least = _LEAST_MARGIN if self.limits.specification else 0
        wanted, start = np.clip(_KEPT_MARGIN * own, least, _MOST_MARGIN), self.closest[self._free]
        if self.margins(self.closest, return_loss).min(initial=np.inf) >= wanted:
            return self.closest
        found = self._raised(start, return_loss, wanted, _LEAST_MARGIN)
        if (least := self.margins(self._with(found), return_loss).min()) < min(_TIGHT, wanted / 2):
            found = self._raised(found, return_loss, least + _TIGHT, _TIGHT / 2)
        return self._with(found)

    def _raised(self, start: Array, return_loss: float, wanted: float, scale: float) -> Array:
        """The free entries that come nearest a `wanted` margin, with shortfalls in units of `scale`."""
        stiffness = _PULL * np.linalg.cholesky(self._normal).T

        def problem(part: Array) -> tuple[Array, Callable[[], Array]]:
            margins, slopes = self._margins(self._with(part), return_loss)
            short = (wanted - margins).clip(0) / scale
            return short**_POWER, lambda: -_POWER * short[:, None] ** (_POWER - 1) / scale * slopes()

        penalty, (lower, upper) = Penalty(stiffness, stiffness @ self.closest[self._free]), self._range
        return least_squares(
            problem, start, lower=lower, upper=upper, penalty=penalty, tolerance=1e-2, max_iterations=25
        ).x

    def _margins(self, x: Array, return_loss: float) -> tuple[Array, Callable[[], Array]]:
        """The margins, and a function that gives their derivatives as (point, free entry)."""
        bounds = self.limits.transmission
        matched = self.limits.metrics.passband[: None if np.isfinite(return_loss) else 0]
        solved, count = self._matrix.voltages(x, np.r_[bounds.lowpass, matched]), len(bounds.lowpass)
        parts = [(ALL_ENTRIES[0], slice(count)), *((entry, slice(count, None)) for entry in ALL_ENTRIES[1:])]
        s = np.array([solved.scattering(*entry) for entry in ALL_ENTRIES]) + self._remainder
        s = np.concatenate([row[part] for row, (_, part) in zip(s, parts, strict=True)])
        lost = self.through_loss * bounds.weight * (bounds.sense < 0)
        margins = np.r_[bounds.margins(s[:count]) - lost, -decibels(s[count:]) - return_loss]

        def slopes() -> Array:
            by_entry = np.hstack([self._by_free(solved, *entry)[:, part] for entry, part in parts])
            factor = np.r_[bounds.weight * bounds.sense, np.ones(len(s) - count)]
            return (-DB_PER_NEPER * factor * (by_entry / np.where(s == 0, 1, s)).real).T

        return margins, slopes

    def _by_free(self, solved: NodeVoltages, row: int, column: int) -> Array:
        if isinstance(self._matrix, LineModel):  # Its unknowns are no entries of the matrix.
            return self._matrix.jacobian(solved, row, column)[self._free]
        return solved.derivatives(row, column, self._entries)

    @cached_property
    def _remainder(self) -> Array | float:
        if self.remainder is None:
            return 0.0
        matched = self.limits.metrics.passband[: None if np.isfinite(self.limits.return_loss(0.0)) else 0]
        return self.remainder(np.r_[self.limits.transmission.lowpass, matched])

    @property
    def _matrix(self) -> MatrixModel:
        return self.unknowns.matrix

    @cached_property
    def _free(self) -> Array:
        return self.unknowns.screws[~self.held]

    @cached_property
    def _entries(self) -> Array:
        return self._matrix.pairs[self._free]

    @cached_property
    def _range(self) -> tuple[Array, Array]:
        least, coupling = _LEAST_SHARE * self.unknowns.nominal[self._free], np.ptp(self._entries, axis=1) > 0
        return np.where(coupling & (least > 0), least, -np.inf), np.where(
            coupling & (least < 0), least, np.inf
        )

    def _with(self, part: Array) -> Array:
        x = self.x.copy()
        x[self._free] = part
        return x

    @cached_property
    def _lowpass(self) -> Array:
        return np.r_[self._own.passband[::_STRIDE], self._own.rejected]

    @cached_property
    def _own(self) -> ResponseMetrics:
        """The metrics of the band in which the target is matched, whatever the specification's is."""
        metrics = self.limits.metrics
        return ResponseMetrics(metrics.target) if metrics.pass_bands else metrics

    @cached_property
    def _emphasis(self) -> Array:
        """The weight of each entry of S at each Ω."""
        skirts = _SKIRT_WEIGHT * 10 ** (-self._own.envelope / 20)
        inside = np.ones(len(self._lowpass) - len(skirts))
        return np.array([np.r_[_THROUGH_WEIGHT * inside, skirts], *[np.r_[inside, 0 * skirts]] * 2])

    @cached_property
    def _ideal(self) -> Array:
        """The target's unknowns, with the unit's losses."""
        x = self.unknowns.nominal.copy()
        x[self.unknowns.dampings] = self.x[self.unknowns.dampings]
        return x

    @cached_property
    def _wanted(self) -> Array:
        return self._response(self._ideal, np.zeros(2))[0]

    def _response(self, x: Array, phases: Array) -> tuple[Array, Callable[[], Array]]:
        """The weighted S behind some phases, and a function for its derivatives by the filter's and those."""
        solved, gains = (
            self._matrix.voltages(x, self._lowpass),
            self._emphasis * np.exp(1j * phases @ _PASSES)[:, None],
        )
        s = gains * [solved.scattering(*entry) for entry in ALL_ENTRIES]

        def slopes() -> Array:
            own = [
                self._matrix.jacobian(solved, *entry, gain)
                for entry, gain in zip(ALL_ENTRIES, gains, strict=True)
            ]
            return np.concatenate([np.stack(own, axis=1), 1j * _PASSES[:, :, None] * s])

        return s, slopes

    @cached_property
    def _rows(self) -> Array:
        """Those derivatives at the `closest` as real rows, less what the phases can take up."""
        rows = real_rows(np.moveaxis(self._response(self.closest, self._closest[-2:])[1](), 0, -1))
        own, phases = rows[:-2], np.linalg.qr(rows[-2:].T)[0]
        return own - own @ phases @ phases.T

    @cached_property
    def _normal(self) -> Array:
        rows = self._rows[self._free]
        return rows @ rows.T + _STIFFNESS**2 * np.eye(len(rows))
