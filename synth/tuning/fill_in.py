"""A target from another program, reduced to the couplings that the filter really has.

Such a matrix often holds fill-in: small values outside the real topology, left by an extraction, by
unfinished similarity transforms or by rounding. Taken for couplings, they would get advice although no screw
moves them, and they would make the real ones undetermined. Size alone cannot tell them from a weak cross
coupling that is intended, so their effect on the response decides:

1. All small couplings are left out. Forward selection on the linearised response then puts them back, the
   most effective first, until the others can make up for those that are still out.
2. Those that stay out show how large the fill-in is. A coupling that was put back but is no larger is left
   out too, with a warning. In a full matrix these are the distant ones, where any value makes a zero.
3. The resonators and the remaining couplings are refitted to the given response by least squares.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from synth.coupling.bands import has_notch
from synth.coupling.matrix import CouplingMatrix, label
from synth.coupling.topology import Topology
from synth.data.arrays import Array, decibels, rms
from synth.data.errors import InputError
from synth.data.findings import Finding
from synth.estimation.least_squares import least_squares, real_rows
from synth.estimation.prior import Prior
from synth.extraction.state import ALL_ENTRIES
from synth.tuning.entries import Entry, entries_of, gather, scatter, topology_of
from synth.tuning.fitting import with_strays
from synth.tuning.metrics import ResponseMetrics, node_voltages

_SMALL = 0.05  # A stronger coupling is always taken as intended.
# A change of the response is negligible below these: in S, which is 0.3 dB of a return loss of 22 dB, and as
# a share of the transmission in the stopband, which is 0.5 dB.
_NEGLIGIBLE_S, _NEGLIGIBLE_SHARE = 0.003, 0.06
_DEEPEST = 1e-5  # Rejection counts down to 100 dB.
_GAP = 0.01  # Between the bands of a dual-band filter it counts down to 40 dB.
_SKIRT = np.r_[np.cosh(np.linspace(0.1, np.arccosh(3), 30)), np.geomspace(3, 100, 16)[1:]]  # In Ω.
_TINY = 0.002  # A weaker coupling is worth a note even in a matrix that shows no fill-in.
_SEVERAL = 3  # It takes so many small couplings to give a typical size, or to look like fill-in.
_STANDS_OUT, _ALWAYS = 4.0, 0.01  # A coupling stands out at so many times their rms, and always at this size.
_FREEDOM = 0.05  # The change of a value in the refit that costs as much as a negligible error at one point.
_MOST_CHANGE = 0.3  # A refit that is further off in S has lost a part of the filter, and is not used.
_NAMED = 8  # The couplings that a note lists.


class Reduced(NamedTuple):
    """A `matrix` without fill-in, and the `notes` that say what was done to it."""

    matrix: CouplingMatrix
    notes: tuple[Finding, ...] = ()


def without_fill_in(
    given: CouplingMatrix, *, screws: Collection[Entry] = (), named: Collection[Entry] = ()
) -> Reduced:
    """The matrix without its fill-in, or the same object if it has none.

    Couplings that have `screws` always stay, and those that the user has `named` stay if they affect the
    response. A matrix with standard errors was extracted in a topology that the user chose, and a notch
    filter's small values stand for its lines, so both are left as they are.

    >>> import synth
    >>> design = synth.design(order=4, return_loss=22, f0=1e9, bw=1e7)
    >>> residue = scatter(np.array([2e-4]), ((1, 3),), 4)
    >>> reduced = without_fill_in(replace(design, values=design.values + residue))
    >>> float(reduced.matrix.values[1, 3]), reduced.notes[0].values["couplings"]
    (0.0, ['1-3'])
    """
    small = [x for x in entries_of(given)[given.order :] if abs(given.values[x]) < _SMALL and x not in screws]
    if not small or given.uncertainty is not None or has_notch(given):
        return Reduced(given)
    response = _Response(given)
    negligible = response.negligible(small, named)
    if not negligible:
        return Reduced(given, tuple(_kept_notes(given, [x for x in small if abs(given.values[x]) < _TINY])))
    level = _fill_in_level(given, negligible)
    doubtful = [x for x in small if x not in (*negligible, *named) and abs(given.values[x]) < level]
    matrix = response.refitted([*negligible, *doubtful], stopband=not doubtful)
    if response.change(matrix) > _MOST_CHANGE:
        return Reduced(given)
    kept = [x for x in small if x not in (*negligible, *doubtful)]
    return Reduced(matrix, tuple(_notes(given, matrix, negligible, doubtful, kept)))


def has_fill_in(matrix: CouplingMatrix, topology: Topology) -> bool:
    """Whether a matrix with no standard errors differs from a topology by several small couplings alone."""
    outside = [abs(matrix.values[x]) for x in topology_of(matrix).couplings if x not in topology.couplings]
    return matrix.uncertainty is None and len(outside) >= _SEVERAL and max(outside) < _SMALL


def target_and_topology(
    given: CouplingMatrix, strays: str | Topology | None, screws: Collection[Entry]
) -> tuple[Reduced, Topology]:
    """A target without fill-in, and the unit's topology, which also has the `strays` that the user names.

    A topology that repeats every coupling of the given matrix names only those that it adds.
    """
    listed, own = _couplings_in(strays, given.order), topology_of(given).couplings
    repeats = set(own) <= set(listed)
    reduced = without_fill_in(given, screws=screws, named=() if repeats else listed)
    if repeats and reduced.matrix is not given:
        added = tuple(x for x in listed if x not in own)
        strays = Topology(given.order, topology_of(reduced.matrix).couplings + added)
    return reduced, with_strays(reduced.matrix, strays)


def _couplings_in(topology: str | Topology | None, order: int) -> tuple[Entry, ...]:
    """The couplings in an argument such as "2-4,1-3". A faulty one names none here, and is refused later."""
    if topology is None:
        return ()
    for spelling in (topology, f"inline+{topology}"):
        try:
            return Topology.parse(spelling, order).couplings
        except InputError:
            continue
    return ()


def _fill_in_level(given: CouplingMatrix, negligible: list[Entry]) -> float:
    """The size below which a coupling does not stand out from the fill-in.

    An extraction leaves more between near resonators than between distant ones, so the distant half counts.
    """
    distant = sorted(negligible, key=lambda x: x[0] - x[1])[: max(len(negligible) // 2, _SEVERAL)]
    return min(_STANDS_OUT * rms(gather(given.values, tuple(distant))), _ALWAYS)


@dataclass(frozen=True, eq=False)
class _Response:
    """The response of the `given` matrix, weighted so that a change of less than 1 is negligible."""

    given: CouplingMatrix

    def negligible(self, small: list[Entry], named: Collection[Entry]) -> list[Entry]:
        """Those of some couplings whose absence the others can make up for. The `named` go back first."""
        entries, out = entries_of(self.given), list(small)
        slopes = self._weighted(self.given.values, entries, self._weights)[1]()
        rows = dict(zip(entries, real_rows(slopes), strict=True))
        while out:
            free = np.array([row for entry, row in rows.items() if entry not in out]).T
            effects = np.array([rows[x] * self.given.values[x] for x in out]).T
            damped = np.vstack([free, np.eye(free.shape[1]) / _FREEDOM])
            effects -= free @ np.linalg.lstsq(damped, np.pad(effects, ((0, free.shape[1]), (0, 0))))[0]
            if abs(effects.sum(axis=1)).max() < 1:
                break
            first = np.array([x in named for x in out]) & (abs(effects).max(axis=0) >= 1)
            out.pop(int(np.lexsort([np.linalg.norm(effects, axis=0), first])[-1]))
        return out

    def refitted(self, absent: list[Entry], *, stopband: bool) -> CouplingMatrix:
        """The matrix without some couplings that comes closest, in S and perhaps in the `stopband`'s dB."""
        given, order = self.given, self.given.order
        free = tuple(x for x in entries_of(given) if x not in absent)
        present = scatter(np.ones(len(absent)), tuple(absent), order) == 0
        weights = self._weights if stopband else np.full(self._weights.shape, 1 / _NEGLIGIBLE_S)
        wanted, rest = self._weighted(given.values, free, weights)[0], given.values * present + 0.0

        def problem(changes: Array) -> tuple[Array, Callable[[], Array]]:
            s, slopes = self._weighted(rest + scatter(changes, free, order), free, weights)
            return s - wanted, slopes

        # What the first fit cannot match is the noise of the second, in which the values are expected to be
        # off by about as much as the fill-in. That keeps those still which the response barely determines.
        changes, noise = np.zeros(len(free)), 1.0
        for spread in (_FREEDOM, rms(gather(given.values, tuple(absent)))):
            penalty = Prior(0 * changes, np.full(len(free), spread)).penalty(noise)
            fit = least_squares(problem, changes, penalty=penalty, tolerance=1e-6, damping=1e-6)
            changes, noise = fit.x, float(np.linalg.norm(fit.residual) / np.sqrt(len(free)))
        return replace(given, values=rest + scatter(changes, free, order), slope=given.slope * present + 0.0)

    def change(self, other: CouplingMatrix) -> float:
        """The largest difference in S from another matrix."""
        frequency = self.given.band.frequency(self._lowpass)
        return float(abs(other.response(frequency) - self.given.response(frequency)).max())

    def _weighted(
        self, values: Array, entries: tuple[Entry, ...], weights: Array
    ) -> tuple[Array, Callable[[], Array]]:
        """The weighted S of some values, and a function for its derivatives by some entries."""
        solved = node_voltages(values, self.given, self._lowpass)

        def slopes() -> Array:
            each = zip(ALL_ENTRIES, weights, strict=True)
            return np.stack([solved.derivatives(*x, np.array(entries), gain).T for x, gain in each])

        return weights * [solved.scattering(*x) for x in ALL_ENTRIES], slopes

    @cached_property
    def _lowpass(self) -> Array:
        """Ω on the lower and the upper side, each outwards, and then across the passband."""
        return np.r_[-_SKIRT, _SKIRT, -np.cos(np.linspace(0, np.pi, 8 * self.given.order + 1))]

    @cached_property
    def _weights(self) -> Array:
        """For each of `ALL_ENTRIES`. Each transmission zero is filled up to the lobe beyond it."""
        level = abs(self.given.response(self.given.band.frequency(self._lowpass))[:, 1, 0])
        sides, inside = level[: 2 * len(_SKIRT)].reshape(2, -1), level[2 * len(_SKIRT) :]
        lobes = np.maximum.accumulate(sides[:, ::-1], axis=1)[:, ::-1]
        through = _NEGLIGIBLE_SHARE * np.r_[lobes.ravel().clip(_DEEPEST), inside.clip(_GAP)]
        return 1 / np.array([through.clip(max=_NEGLIGIBLE_S), *np.full((2, len(level)), _NEGLIGIBLE_S)])


def _notes(
    given: CouplingMatrix,
    matrix: CouplingMatrix,
    negligible: list[Entry],
    doubtful: list[Entry],
    kept: list[Entry],
) -> Iterator[Finding]:
    """What was left out and what was kept, and what that does to the response."""
    absent, metrics = [*negligible, *doubtful], ResponseMetrics(given)
    yield Finding(
        "fill-in-removed",
        "Left out of the matrix as numerical residue (fill-in): {count:#small coupling}, {listed}. The rest "
        "was refitted to the same response, and no value changed by more than {change:.2g}. "
        "The return loss is {before_db:.1f} dB as given, and {after_db:.1f} dB as used.",
        count=len(absent),
        **_described(given, absent),
        change=float(abs(gather(matrix.values - given.values, entries_of(matrix))).max()),
        before_db=metrics.target_return_loss,
        after_db=metrics.return_loss(matrix.values, matrix),
    )
    if doubtful:
        frequency = given.band.frequency(np.outer([-1, 1], _SKIRT[::-1]).ravel())
        before, after = (
            np.maximum.accumulate(abs(x.response(frequency)[:, 1, 0]).reshape(2, -1), axis=1).clip(_DEEPEST)
            for x in (given, matrix)
        )
        yield Finding(
            "fill-in-doubtful",
            "Some of the fill-in affects the response, and leaving it out lowers the rejection by up to "
            "{lost_db:.1f} dB: {listed}.",
            "If such a coupling is intended, set the other fill-in to zero, or name it in {arg.topology} "
            "when you tune.",
            **_described(given, doubtful),
            lost_db=max(float(decibels(after / before).max()), 0.0),
        )
    yield from _kept_notes(given, kept)


def _kept_notes(given: CouplingMatrix, kept: list[Entry]) -> Iterator[Finding]:
    if kept:
        yield Finding(
            "small-couplings-kept",
            "Kept as intended, although small: coupling {listed}.",
            "If the filter has no such coupling, set it to zero in the matrix.",
            **_described(given, kept),
        )


def _described(given: CouplingMatrix, couplings: list[Entry]) -> dict[str, object]:
    """The names of some couplings, the largest first, and the first few with their values, in words."""
    ranked = sorted(couplings, key=lambda x: -abs(given.values[x]))
    names, more = [label(x, given.order) for x in ranked], len(ranked) - _NAMED
    words = ", ".join(
        f"{name} ({given.values[x]:.2g})" for name, x in zip(names[:_NAMED], ranked, strict=False)
    )
    return {"couplings": names, "listed": words + f" and {more} smaller" * (more > 0)}
