"""The terms in which entries depend on screws, and what is expected of each before any data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from synth.data.arrays import Array
from synth.tuning.entries import Entry

# By (the screw's kind, its relation to the entry): how much such effects differ from one another, as a share
# of the scatter that the log shows in entries of the screw's kind. These only start the estimate.
_SPREADS = {
    ("resonator", "own"): 0.2,
    ("resonator", "touching resonator"): 0.03,
    ("resonator", "touching coupling"): 0.02,
    ("resonator", "far resonator"): 0.005,
    ("resonator", "far coupling"): 0.003,
    ("coupling", "own"): 0.6,
    ("coupling", "own cross"): 0.6,
    ("coupling", "touching resonator"): 0.5,
    ("coupling", "touching coupling"): 0.1,
    ("coupling", "far resonator"): 0.03,
    ("coupling", "far coupling"): 0.02,
}
_CURVATURE = 0.02  # The same for the square terms, as a share of the linear ones'.
_OWN_MEAN, _OTHER_MEAN = 10.0, 0.5  # How far a group's mean may lie from zero, in its spreads.


@dataclass(frozen=True, eq=False)
class Terms:
    """Each screw's position u and its square. `homes` holds the index of the entry that each mainly moves.

    A position is counted from the log's mean, in units of `scale`. Beyond the log's range the square goes on
    as a straight line, so that no screw seems to turn back.
    """

    entries: tuple[Entry, ...]
    homes: Array
    positions: Array
    units: tuple[str, ...]

    @cached_property
    def is_resonator(self) -> Array:
        """Which entries are on the diagonal."""
        return np.equal(*np.transpose(self.entries))

    @cached_property
    def scale(self) -> Array:
        """For each screw, the rms travel of all screws of its kind and unit."""
        kinds = list(zip(self.is_resonator[self.homes].tolist(), self.units, strict=True))
        alike = np.array([[kind == other for other in kinds] for kind in kinds])
        travel = np.sqrt(alike @ self.positions.var(axis=0) / alike.sum(axis=1))
        return np.where(travel > 0, travel, 1.0)

    @cached_property
    def logged(self) -> Array:
        """The log's positions as u."""
        return (self.positions - self.positions.mean(axis=0)) / self.scale

    @cached_property
    def _ends(self) -> tuple[Array, Array]:
        return self.logged.min(axis=0), self.logged.max(axis=0)

    def unscaled(self, u: Array) -> Array:
        """Positions in the log's own units."""
        return u * self.scale + self.positions.mean(axis=0)

    def at(self, u: Array) -> Array:
        """The terms: each u, each square, and a constant."""
        inside = np.clip(u, *self._ends)
        return np.concatenate([u, inside * (2 * u - inside), np.ones((*u.shape[:-1], 1))], axis=-1)

    def slopes(self, weights: Array, u: Array) -> Array:
        """The derivatives by u of weighted sums of the terms, as (…, entry, screw)."""
        linear, square = np.split(weights[:, :-1], 2, axis=1)
        return linear + 2 * square * np.clip(u, *self._ends)[..., None, :]

    @cached_property
    def groups(self) -> Array:
        """The group of like effects to which each weight belongs, as (entry, term). The constant has none."""
        number = {key: k for k, key in enumerate(_SPREADS)}
        screws = [self.entries[home] for home in self.homes]
        linear = np.array([[number[self._group(screw, entry)] for screw in screws] for entry in self.entries])
        return np.hstack([linear, linear + len(_SPREADS)])

    def _group(self, screw: Entry, entry: Entry) -> tuple[str, str]:
        kind, other = ("resonator" if i == j else "coupling" for i, j in (screw, entry))
        if screw == entry:
            return kind, "own cross" if entry[1] - entry[0] > 1 else "own"
        coupled = kind == other == "resonator" and tuple(sorted((screw[0], entry[0]))) in self.entries
        return kind, f"{'touching' if coupled or set(screw) & set(entry) else 'far'} {other}"


def expected_spreads(resonator_scatter: float, coupling_scatter: float) -> tuple[Array, Array]:
    """For each group, the standard deviations of its weights about their mean, and of that mean."""
    scatter = {"resonator": resonator_scatter, "coupling": coupling_scatter}
    linear = np.array([share * scatter[kind] for (kind, _), share in _SPREADS.items()])
    reach = [_OWN_MEAN if relation.startswith("own") else _OTHER_MEAN for _, relation in _SPREADS]
    spreads = np.r_[linear, _CURVATURE * linear]
    return spreads, spreads * np.tile(reach, 2)
