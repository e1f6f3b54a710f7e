"""What a log has taught about a filter's screws."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.data.arrays import Array, frozen
from synth.data.check import Check
from synth.data.result import CheckedResult
from synth.tuning.branches import determined
from synth.tuning.entries import placed
from synth.tuning.log import Column
from synth.tuning.positions import locate
from synth.tuning.regression import Regression

_EVIDENT = 2.0  # Standard errors by which a screw's effect must stand out.
_USEFUL = 0.7  # The largest error of the advice, as a share of the travel that it is to undo.


@dataclass(frozen=True)
class Screw:
    """One screw, which mainly moves `entry`, and stood between `low` and `high` in the log.

    `gain` is the change of its entry for one unit of travel near the target, and `uncertainty` the gain's
    standard error. Both are NaN if the log says nothing about the screw. `leave_one_out` is the rms error of
    its advised moves, in its own unit, or NaN where the log cannot test them.
    """

    name: str
    entry: str
    unit: str
    low: float
    high: float
    gain: float
    uncertainty: float
    leave_one_out: float


class Record(NamedTuple):
    """What screws.json keeps. The arrays are (sweep, screw), but `observed` is (sweep, entry).

    `misses` holds the errors of the moves advised for each sweep while it was left out, or NaN.
    """

    target: CouplingMatrix
    columns: tuple[Column, ...]
    files: tuple[str, ...]
    positions: Array
    observed: Array
    misses: Array


@dataclass(frozen=True, eq=False)
class Screws(CheckedResult):
    """How each screw moves the matrix. Pass it to `tune` as `screws`."""

    _record: Record = field(repr=False)
    _model: Regression = field(repr=False)
    notes: tuple[str, ...] = ()

    @property
    def target(self) -> CouplingMatrix:
        """The target that it was calibrated for, as the solution that the log supports."""
        return self._record.target

    @cached_property
    def screws(self) -> tuple[Screw, ...]:
        """The screws, in the log's order."""
        record, moved = self._record, moved_screws(self._record.positions)
        gains = np.full((2, len(moved)), np.nan)
        gains[:, moved] = np.where(understood(self._model), own_gains(self._model, self._origin), np.nan)
        columns = (
            record.positions.min(axis=0),
            record.positions.max(axis=0),
            *gains,
            known_rms(record.misses, 0),
        )
        return tuple(
            Screw(column.name, column.entry, column.unit, *numbers)
            for column, numbers in zip(record.columns, np.transpose(columns).tolist(), strict=True)
        )

    @property
    def unknown(self) -> tuple[str, ...]:
        """The screws that the log says nothing about: never moved, or lost in its noise."""
        return tuple(screw.name for screw in self.screws if np.isnan(screw.gain))

    @cached_property
    def effects(self) -> Array:
        """dM by each screw's position near the target, with cross-talk, as (screw, N+2, N+2)."""
        terms = self._model.terms
        slopes = np.full((len(self.screws), len(terms.entries)), np.nan)
        known = np.isfinite([screw.gain for screw in self.screws])
        slopes[known] = (terms.slopes(self._model.weights, self._origin) / terms.scale).T[
            understood(self._model)
        ]
        return frozen(placed(slopes, terms.entries, self.target.order))

    @property
    def leave_one_out(self) -> dict[str, float]:
        """The rms error of the moves advised for sweeps that were left out, for each kind of screw."""
        return {kind: float(known_rms(self._record.misses[:, ks])) for kind, ks in self._kinds.items()}

    @property
    def checks(self) -> tuple[Check, ...]:
        """That some screw is understood, and that advice for sweeps left out is better than none."""
        advice = "Check the files and positions in the log, and the entry that each screw is said to move."
        learned = Check("unknown screws", len(self.unknown), len(self.screws) - 1, "count", advice)
        misses = self._record.misses[:, moved_screws(self._record.positions)] / self._model.terms.scale
        if np.isnan(misses).all():
            return (learned,)
        error = float(known_rms(misses) / np.sqrt(2))  # The travel between two sweeps is √2 in these units.
        return learned, Check("moves against log", error, _USEFUL, "leave-one-out rms over travel", advice)

    @cached_property
    def _kinds(self) -> dict[str, list[int]]:
        """The screws that were tested, grouped so that their errors have one unit and are of one size."""
        kinds: dict[str, list[int]] = {}
        for k, screw in enumerate(self.screws):
            if not np.isnan(self._record.misses[:, k]).all():
                kind = "coupling screws" if "-" in screw.entry else "resonator screws"
                kinds.setdefault(f"{kind} ({screw.unit})" if screw.unit else kind, []).append(k)
        return kinds

    @cached_property
    def _origin(self) -> Array:
        return locate(self._model, determined([self.target], self._model.terms.entries)).positions[0]


def moved_screws(positions: Array) -> Array:
    """Which screws stood in more than one place."""
    return np.ptp(positions, axis=0) > 1e-9 * abs(positions).max(axis=0)


def own_gains(model: Regression, u: Array) -> tuple[Array, Array]:
    """The slope of each screw's own entry at scaled positions, and its standard error, in the log's units."""
    terms, screws = model.terms, np.arange(len(u))
    by_term = terms.slopes(np.eye(model.weights.shape[1]), u).T
    variance = np.einsum("st,stv,sv->s", by_term, model.covariance[terms.homes], by_term)
    gains = terms.slopes(model.weights, u)[terms.homes, screws]
    return gains / terms.scale, np.sqrt(variance.clip(0)) / terms.scale


def understood(model: Regression) -> Array:
    """Which screws moved their entry by more than the log's noise, in a direction that is beyond doubt."""
    terms = model.terms
    gains, errors = own_gains(model, np.zeros(len(terms.homes)))
    effect = abs(gains) * np.ptp(terms.positions, axis=0)
    seen = np.isfinite(model.observed[:, terms.homes]).sum(axis=0) > 1
    return seen & (effect > _EVIDENT * np.sqrt(model.noise[terms.homes])) & (abs(gains) > _EVIDENT * errors)


def known_rms(values: Array, axis: int | None = None) -> Array:
    """The root mean square of what is not NaN; NaN if all is."""
    count = np.isfinite(values).sum(axis=axis)
    return np.sqrt(np.nansum(values**2, axis=axis) / np.where(count, count, np.nan))
