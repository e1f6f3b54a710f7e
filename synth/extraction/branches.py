"""The matrices of one topology that share a response, and which of them fit the data equally well."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from synth.coupling.budget import Budget
from synth.coupling.candidates import candidates
from synth.coupling.rotations import arrow_rotation, distance, folded_rotation, matching_signs, modal_rotation
from synth.coupling.similarity import nearest_real, transform
from synth.coupling.structure import spare_couplings
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.extraction.model import Fit
from synth.extraction.uncertainty import Posterior

_CANONICAL = {"folded": folded_rotation, "arrow": arrow_rotation, "transversal": modal_rotation}
_TIME_LIMIT = 120.0  # Seconds. An extended box of ten takes a quarter of this, the first time only.
_NEARLY = 0.1  # A rotation that leaves less outside the topology may refine to as good a fit.
_EXACT = 1e-3
_ALIKE = 0.02  # Matrices that differ by less in every entry are one solution.
_AS_LIKELY = 12.0  # The χ² by which a solution may trail the best.
_AS_CLOSE = 1.3  # The same for the rms error, where model error makes χ² meaningless.


def rotations_to(values: Array, topology: Topology, near: Array | None = None) -> tuple[Array, Array]:
    """Real rotations that carry a matrix into a topology or close to it, and what each leaves outside.

    They are sorted by that misfit. `near` picks from the continuum of a topology with spare couplings.
    """
    if form := _canonical_form(topology):
        rotations = _CANONICAL[form](values)[None]
    elif spare_couplings(topology) or not len(rotations := _isolated(values, topology)):
        from synth.coupling.enumeration import real_solutions

        rotations = real_solutions(values, topology, near=near, time_limit=_TIME_LIMIT).rotations
    misfits = np.linalg.norm(transform(values, rotations) * np.triu(~topology.allowed, 1), axis=(1, 2))
    ranks = np.argsort(misfits.round(6), kind="stable")
    return rotations[ranks], misfits[ranks]


def _canonical_form(topology: Topology) -> str:
    """The form, if any, that holds the topology and so leaves it one solution."""
    return next((name for name in _CANONICAL if topology.within(Topology.parse(name, topology.order))), "")


def _isolated(values: Array, topology: Topology) -> Array:
    found = candidates(values, topology, Budget.of(_TIME_LIMIT))[0]
    return nearest_real(found[np.isfinite(found).all(axis=(1, 2))])


@dataclass(frozen=True, eq=False)
class Branches:
    """A fit, and its rivals: the other matrices of its topology that the data cannot tell from it.

    `known` holds the rivals if they have been refined, and `inherited_gap` spares listing them.
    """

    fit: Fit
    known: tuple[Fit, ...] | None = None
    inherited_gap: float | None = None

    @classmethod
    def around(cls, fit: Fit, near: Array | None) -> "Branches":
        """The best fitting of a fit's branches; of equally good ones, that nearest `near`."""
        first = cls(fit)
        rotations, misfits = first.turns
        if not len(rotations):
            return first
        if fit.mostly_model_error and misfits.max() < _EXACT and not fit.state.slope.any():
            # Only their Qs could tell these apart, and model error drowns that; so none need be refined yet.
            options = [fit.state, *map(fit.state.turned, rotations)]
            best = 0 if near is None else int(np.argmin([distance(x.values, near) for x in options]))
            return cls(fit.model.polish(options[best]), inherited_gap=first.gap) if best else first
        fits = _equally_good([fit, *first.refined()])
        if near is not None:
            fits.sort(key=lambda each: distance(each.state.values, near))
        return cls(fits[0], tuple(fits[1:]))

    def followed_by(self, fit: Fit, near: Array) -> "Branches":
        """The branches of a later fit. They need no listing if no other can be as close to `near`."""
        values = fit.state.values
        if fit.mostly_model_error and fit.model.topology == self.fit.model.topology:
            gap = self.gap - distance(values, self.fit.state.values)
            if 2 * distance(values, near) < gap < np.inf:
                return Branches(fit, inherited_gap=gap)
        return Branches.around(fit, near)

    @cached_property
    def turns(self) -> tuple[Array, Array]:
        """The rotations to the other solutions, exact or nearly, and what each leaves outside."""
        values, topology = self.fit.state.values, self.fit.model.topology
        if _canonical_form(topology) or spare_couplings(topology):
            return np.zeros((0, *values.shape)), np.zeros(0)
        rotations, misfits = rotations_to(values, topology)
        close = misfits < _NEARLY
        new = _unlike([values, *transform(values, rotations[close]) * topology.allowed])[1:]
        return rotations[close][new], misfits[close][new]

    def refined(self) -> list[Fit]:
        """The fit on each other branch."""
        return [self.fit.model.polish(self.fit.state.turned(rotation)) for rotation in self.turns[0]]

    @cached_property
    def rivals(self) -> tuple[Fit, ...]:
        """The fits that are as good as this one."""
        if self.known is not None:
            return self.known
        fits = [self.fit, *(fit for fit in self.refined() if _as_good(fit, self.fit))]
        return tuple(_distinct(fits)[1:])

    @property
    def others(self) -> list[Array]:
        """The rivals' matrices, without the cost of refining them."""
        if self.known is None:
            return list(transform(self.fit.state.values, self.turns[0]) * self.fit.model.topology.allowed)
        return [fit.state.values for fit in self.known]

    @cached_property
    def gap(self) -> float:
        """The distance to the nearest rival; infinite if there is none."""
        if self.inherited_gap is not None:
            return self.inherited_gap
        return min((distance(other, self.fit.state.values) for other in self.others), default=np.inf)


def _equally_good(fits: list[Fit]) -> list[Fit]:
    ranked = sorted(fits, key=lambda fit: round(fit.rms, 9))
    return _distinct([fit for fit in ranked if _as_good(fit, ranked[0])])


def _as_good(fit: Fit, best: Fit) -> bool:
    if fit.rms < (_AS_CLOSE if best.mostly_model_error else 1) * best.rms + 1e-7:
        return True
    return bool(fit.squares - best.squares < _AS_LIKELY * Posterior(best).variance)


def _distinct(fits: list[Fit]) -> list[Fit]:
    return [fit for fit, new in zip(fits, _unlike([fit.state.values for fit in fits]), strict=True) if new]


def _unlike(matrices: list[Array]) -> Array:
    """Which matrices differ from all that come before them, whatever the signs of the nodes."""
    sizes, new = abs(np.array(matrices)), np.ones(len(matrices), bool)
    for k, matrix in enumerate(matrices):
        for earlier in np.flatnonzero(new[:k] & (abs(sizes[:k] - sizes[k]).max(axis=(1, 2)) < _ALIKE)):
            signs = matching_signs(matrix, matrices[earlier])
            new[k] &= abs(matrix * np.outer(signs, signs) - matrices[earlier]).max() >= _ALIKE
    return new
