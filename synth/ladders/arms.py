"""A ladder's arms in normalised values, and the same as a cascade's sections.

Frequencies are over a reference, and impedances over port 1's. An arm's immittance W, which is its impedance
in series and its admittance in shunt, is a sum of terms in Foster's form,

    1 / (1/(direct s) + inverse s).

In series the `direct` part is an inductor and the `inverse` one a capacitor, and in shunt the other way
round. A term with both is a trap, or a part with its self-resonance. So a ladder and its dual have the same
terms.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from synth.darlington.cascade.sections import Arm, Branch, Group, Part, parts, scaled, separated
from synth.data.arrays import Array

DIRECT, INVERSE = 0, 1


class Term(NamedTuple):
    """The values of a term's two parts, of which one that is absent is 0."""

    direct: float = 0.0
    inverse: float = 0.0


class Place(NamedTuple):
    """Where a part stands: in which arm, in which of its terms, and on which `side`, DIRECT or INVERSE."""

    arm: int
    term: int
    side: int


@dataclass(frozen=True)
class Arms:
    """The terms of series and shunt arms in turn, from port 1 on."""

    series_first: bool
    terms: tuple[tuple[Term, ...], ...]

    def __len__(self) -> int:
        return len(self.terms)

    def in_series(self, arm: int) -> bool:
        """Whether an arm, counted from 0, is in series."""
        return self.series_first == (arm % 2 == 0)

    def position(self, arm: int) -> Arm:
        """The same in a word."""
        return "series" if self.in_series(arm) else "shunt"

    def is_coil(self, place: Place) -> bool:
        """Whether a part is an inductor."""
        return self.in_series(place.arm) == (place.side == DIRECT)

    @cached_property
    def places(self) -> list[Place]:
        """Every part, in the order of the parts list: arm by arm, with an inductor before its capacitor."""
        return [
            Place(k, j, side)
            for k, arm in enumerate(self.terms)
            for j, term in enumerate(arm)
            for side in ((DIRECT, INVERSE) if self.in_series(k) else (INVERSE, DIRECT))
            if term[side]
        ]

    @cached_property
    def values(self) -> Array:
        """The value of each of the `places`."""
        return np.array([self.terms[arm][term][side] for arm, term, side in self.places])

    @property
    def traps(self) -> Array:
        """The frequency at which each trap stops all transmission."""
        return np.array([(x.direct * x.inverse) ** -0.5 for arm in self.terms for x in arm if all(x)])

    def changed(self, values: dict[Place, float]) -> "Arms":
        """With new values at some places, which may be in a new term or in a new arm at either end.

        A value of 0 removes a part. If that empties an inner arm, its neighbours become one.
        """
        table = {(k, j): list(term) for k, arm in enumerate(self.terms) for j, term in enumerate(arm)}
        for (arm, term, side), value in values.items():
            table.setdefault((arm, term), [0.0, 0.0])[side] = value
        kept = [(self.in_series(k), Term(*term)) for (k, _), term in sorted(table.items()) if any(term)]
        return Arms.of(kept)

    def with_values(self, values: Array) -> "Arms":
        """The same parts in the same places, with other values."""
        table = [[list(term) for term in arm] for arm in self.terms]
        for (arm, term, side), value in zip(self.places, values.tolist(), strict=True):
            table[arm][term][side] = value
        return replace(self, terms=tuple(tuple(Term(*term) for term in arm) for arm in table))

    @staticmethod
    def of(terms: Sequence[tuple[bool, Term]]) -> "Arms":
        """From terms in order, each with whether it is in series. Like parts of one arm are joined."""
        runs: list[list[Term]] = []
        for k, (series, term) in enumerate(terms):
            if not k or series != terms[k - 1][0]:
                runs.append([])
            runs[-1].append(term)
        first = not terms or terms[0][0]
        return Arms(first, tuple(_joined(run, first == (k % 2 == 0)) for k, run in enumerate(runs)))

    @staticmethod
    def from_branches(branches: Sequence[Branch], z0: float, reference: float) -> "Arms":
        """The inductors and capacitors of a cascade's branches."""
        terms = []
        for branch in separated(scaled(branches, 1 / z0, 1 / (2 * np.pi * reference))):
            assert isinstance(branch, Branch)
            values = {part.kind: part.value for part in parts(branch)}
            pair = values.get("L", 0.0), values.get("C", 0.0)
            terms.append((branch.arm == "series", Term(*pair[:: 1 if branch.arm == "series" else -1])))
        return Arms.of([(series, term) for series, term in terms if any(term)])

    def branches(self, elements: Iterator[Part | Group]) -> tuple[Branch, ...]:
        """The cascade's branches, given the element that stands at each of the `places`."""
        found = []
        for k, arm in enumerate(self.terms):
            series = self.in_series(k)
            members = [_group([next(elements) for value in term if value], not series) for term in arm]
            found.append(Branch(self.position(k), _group(members, series)))
        return tuple(found)


def _joined(terms: list[Term], series: bool) -> tuple[Term, ...]:
    """An arm's lone inductor, its lone capacitor, and then its traps."""
    direct = sum(term.direct for term in terms if not term.inverse)
    inverse = sum(1 / term.inverse for term in terms if not term.direct)
    lone = [Term(direct, 0.0), Term(0.0, inverse and 1 / inverse)][:: 1 if series else -1]
    return (*filter(any, lone), *filter(all, terms))


def _group(members: list[Part | Group], in_series: bool) -> Part | Group:
    return members[0] if len(members) == 1 else Group("series" if in_series else "parallel", tuple(members))
