"""A ladder, as designed from a mask or as recovered from a sweep."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from numpy.typing import ArrayLike

from synth.darlington.cascade.response import lumped_points, scattering
from synth.darlington.cascade.sections import parts
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.mask import Mask
from synth.data.result import CheckedResult
from synth.data.sweep import Sweep
from synth.ladders.arms import Branches


@dataclass(frozen=True)
class LadderPart:
    """One line of the parts list. `name` is the netlist's, and `arm` counts from 1 at port 1.

    `q` holds at the ladder's `q_at`. A designed part has its `exact` value before rounding, and a recovered
    one the standard error of its value as `uncertainty`.
    """

    name: str
    arm: int
    position: Literal["series", "shunt"]
    kind: Literal["L", "C", "R"]
    value: float
    q: float
    exact: float | None = None
    uncertainty: float | None = None


@dataclass(frozen=True)
class BandMargin:
    """How the ladder keeps one band's limit: by `margin_db` at the worst, which is at `frequency`.

    A band `binds` if no other of its kind, pass or stop, is nearer to its limit in the ideal design.
    """

    kind: Literal["pass", "stop"]
    low: float
    high: float
    loss_db: float
    margin_db: float
    frequency: float
    binds: bool


@dataclass(frozen=True, eq=False)
class Ladder(CheckedResult):
    """Series and shunt arms in turn, `order` of them, between the source and load resistances `z0`."""

    order: int
    parts: tuple[LadderPart, ...] = field(repr=False)
    z0: tuple[float, float]
    q_at: float = field(repr=False)
    checks: tuple[Check, ...] = field(repr=False)
    notes: tuple[str, ...]
    _branches: Branches = field(repr=False)

    def response(self, frequency: ArrayLike) -> Array:
        """The S-parameters at frequencies in hertz, as (frequency, port, port), referred to `z0`."""
        return scattering(self._branches, lumped_points(frequency), self.z0)


@dataclass(frozen=True, eq=False)
class LadderDesign(Ladder):
    """A ladder for a mask.

    `margin_db` is the factor by which 1/|S21|² − 1 of ideal parts clears the stop bands when it just keeps
    the pass bands. `bands` has the margins of the ladder as listed, with its loss and rounding. Each arm
    is its `prototype` value times T(s), which is of the kind `variable`, has the zeros and poles given in
    hertz, and reaches |T| = 1 in the pass bands.
    """

    margin_db: float
    bands: tuple[BandMargin, ...] = field(repr=False)
    prototype: tuple[float, ...] = field(repr=False)
    variable: str
    t_zeros: tuple[float, ...] = field(repr=False)
    t_poles: tuple[float, ...] = field(repr=False)
    _mask: Mask = field(repr=False)


@dataclass(frozen=True, eq=False)
class LadderFit(Ladder):
    """The ladder that a sweep shows, which it matches with the complex error `rms`."""

    rms: float
    _data: Sweep = field(repr=False)


def parts_list(
    branches: Branches, q_at: float, *, exact: Iterable[float] = (), relative_errors: Iterable[float] = ()
) -> tuple[LadderPart, ...]:
    """The parts from port 1 on, numbered as the netlist numbers them."""
    counts: Counter[str] = Counter()
    listed, exact, errors = [], iter(exact), iter(relative_errors)
    for arm, branch in enumerate(branches, 1):
        for part in parts(branch):
            counts[part.kind] += 1
            q = 2 * math.pi * q_at / part.dissipation if part.dissipation else math.inf
            name, error = f"{part.kind}{counts[part.kind]}", next(errors, None)
            uncertainty = None if error is None else float(error * part.value)
            value = float(part.value)
            listed.append(
                LadderPart(name, arm, branch.arm, part.kind, value, q, next(exact, None), uncertainty)
            )
    return tuple(listed)
