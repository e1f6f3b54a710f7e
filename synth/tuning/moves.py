"""From a matrix's differences to moves of calibrated screws."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.data.arrays import Array
from synth.data.errors import InputError
from synth.tuning.advice import Move
from synth.tuning.branches import Choice, determined, solutions_of
from synth.tuning.calibration import homes_of, supported
from synth.tuning.entries import entries_of, entry_name
from synth.tuning.positions import DECISIVE, infer, locate
from synth.tuning.screws import Screws, moved_screws, understood
from synth.tuning.targets import check_alike

_MARGIN = 0.05  # Of a screw's range: how far outside it a position draws no warning, beyond its own doubt.


class Turn(NamedTuple):
    """An advised move, the index of its screw's own entry, and the change that it makes to every entry."""

    move: Move
    home: int
    changes: Array


@dataclass(frozen=True, eq=False)
class Guide:
    """A calibration applied to a target, which is the solution that the log supports."""

    screws: Screws
    target: CouplingMatrix

    @classmethod
    def of(cls, screws: Screws, target: CouplingMatrix) -> "Guide":
        """The guide for a target of the calibration's band and topology."""
        if not isinstance(screws, Screws):
            raise InputError(
                f"a {type(screws).__name__} is not a calibration",
                "Pass the result of synth.calibrate or synth.read_screws.",
            )
        own = screws.target
        check_alike(own, target, "the calibration", same_topology=True)
        solutions = solutions_of(target, own)
        return cls(screws, solutions[supported(screws._model, determined(solutions, entries_of(own)))])

    @cached_property
    def _origin(self) -> tuple[Array, Array]:
        """The scaled positions that give the target, and their standard errors."""
        found = locate(self.screws._model, determined([self.target], entries_of(self.target)))
        return found.positions[0], found.errors[0]

    def follow(self, differences: Array) -> tuple[Choice, tuple[Move, ...], list[Turn]]:
        """For differences as (solution, entry): the likeliest, every screw's move, and those advised."""
        model, origin = self.screws._model, self._origin[0]
        found = infer(model, origin, differences)
        best = int(found.surprise.argmin())
        close = np.flatnonzero(found.surprise < found.surprise[best] + DECISIVE)
        u, errors, terms = found.positions[best], found.errors[best], model.terms
        inside = self._inside(u, errors) & self._inside(*self._origin)
        advised = understood(model) & np.isfinite(differences[best, terms.homes])
        changes = model.predict(np.where(np.eye(len(u), dtype=bool), origin, u)) - model.predict(u)
        moves, turns = list(self.idle()), []
        for k, place in enumerate(np.flatnonzero(moved_screws(self.screws._record.positions))):
            if advised[k]:
                move, error = float((origin - u)[k] * terms.scale[k]), float(errors[k] * terms.scale[k])
                moves[place] = replace(moves[place], move=move, uncertainty=error, in_range=bool(inside[k]))
                turns.append(Turn(moves[place], int(terms.homes[k]), changes[k]))
        return Choice(best, tuple(int(k) for k in close if k != best)), tuple(moves), turns

    def idle(self) -> tuple[Move, ...]:
        """Every screw, with no advice."""
        columns, entries = self.screws._record.columns, entries_of(self.target)
        names = (entry_name(entries[home], self.target.order) for home in homes_of(self.target, columns))
        return tuple(
            Move(x.name, name, math.nan, math.inf, x.unit, True)
            for x, name in zip(columns, names, strict=True)
        )

    def _inside(self, u: Array, errors: Array) -> Array:
        logged = self.screws._model.terms.logged
        slack = 2 * errors + _MARGIN * np.ptp(logged, axis=0)
        return (u >= logged.min(axis=0) - slack) & (u <= logged.max(axis=0) + slack)
