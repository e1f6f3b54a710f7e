"""A ladder and its parts list, as designed for a mask or as found in a sweep."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from numpy.typing import ArrayLike

from synth.darlington.cascade.response import lumped_points, scattering
from synth.darlington.cascade.sections import Branch, parts
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.findings import Finding
from synth.data.mask import Mask
from synth.data.result import CheckedResult
from synth.data.sweep import Sweep

Branches = tuple[Branch, ...]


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
    """Series and shunt arms in turn, as `ladder` returns them.

    A ladder for a mask also has `margin_db`, `bands`, `prototype`, `variable`, `t_zeros` and `t_poles`; see
    `LadderDesign`. One from a sweep has `rms`, its complex rms error in S.

    Attributes
    ----------
    order : int
        The number of arms.
    parts : tuple
        The parts list from port 1 on. Each has its `name` in the netlist, `arm`, `position`, `kind`, `value`
        in henries or farads, and `q`; and its `exact` value before rounding, or else its `uncertainty`.
    z0 : tuple of float
        The source and load resistances, in ohms.
    q_at : float
        The frequency at which each part has its `q`, in hertz.
    checks : tuple
        Each error beside its limit.
    notes : tuple of str
        What the user should know of the ladder.

    Examples
    --------
    >>> import synth
    >>> found = synth.ladder(pass_bands=[(0, 100e6, 0.5)], stop_bands=[(400e6, math.inf, 30)])
    >>> [(part.name, part.position) for part in found.parts]
    [('L1', 'series'), ('C1', 'shunt'), ('L2', 'series')]
    """

    order: int
    parts: tuple[LadderPart, ...] = field(repr=False)
    z0: tuple[float, float]
    q_at: float = field(repr=False)
    checks: tuple[Check, ...] = field(repr=False)
    notes: tuple[Finding, ...]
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
