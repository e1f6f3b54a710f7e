"""From an optimum to a ladder of real parts, with its margin spent where those parts need it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from synth.darlington.cascade.sections import Arm
from synth.data.arrays import Array
from synth.data.errors import InputError
from synth.data.mask import Mask
from synth.ladders.arms import Branches, expand
from synth.ladders.inspection import ROUNDING_DB, Inspector
from synth.ladders.programme import Optimum, maximise_margin
from synth.ladders.prototype import Prototype, prototype
from synth.ladders.spectrum import Spectrum
from synth.ladders.stock import Stock

# The shares of the margin that go to the pass bands. Later ones are tried if real parts miss the mask.
SHARES = {"both": (0.5, 0.75, 0.25, 0.95), "pass": (1.0,), "stop": (0.0,)}
_SAME_LOAD = 1e-7


class WrongFirstArm(InputError):
    """At an even order, unequal terminations decide which arm comes first."""


@dataclass(frozen=True)
class Plan:
    """How to build. A `load` of None is free, and a `first` of None is series unless the load forbids it."""

    z0: float
    load: float | None
    first: Arm | None
    margin_in: str
    stock: Stock

    @property
    def mismatch(self) -> float | None:
        """K where T is zero, and the ladder is a pair of wires."""
        return None if self.load is None else (self.load - self.z0) ** 2 / (4 * self.load * self.z0)


@dataclass(frozen=True, eq=False)
class Build:
    """One ladder: of `exact` values, and as `built`, with the margins of that and their `places`."""

    optimum: Optimum
    prototype: Prototype
    z0: tuple[float, float]
    exact: Branches
    built: Branches
    margins: Array
    places: Array

    @property
    def shortfall_db(self) -> float:
        """By how much the worst band is missed."""
        return max(0.0, float(-self.margins.min()))

    @property
    def passed(self) -> bool:
        """Whether the mask is met."""
        return self.shortfall_db <= ROUNDING_DB


def builds(mask: Mask, optimum: Optimum, plan: Plan) -> Iterator[Build]:
    """Ladders of the optimum's order, the preferred one first."""
    shares = SHARES[plan.margin_in]
    for share in shares[:1] if plan.stock.ideal or not optimum.feasible else shares:
        values, first, load = _oriented(_shared(optimum, share), plan)
        exact = expand(values, optimum.levels.variable, plan.z0, first)
        inspector = Inspector(mask, optimum.levels.variable, optimum.order, (plan.z0, load))
        built = plan.stock.rounded(plan.stock.lossy(exact), inspector.spare_db)
        yield Build(optimum, values, inspector.z0, exact, built, *inspector.worst(built))


def _shared(optimum: Optimum, share: float) -> Spectrum:
    """K with a share of the margin moved from the stop bands to the pass bands."""
    assert optimum.spectrum is not None
    if share * optimum.margin_db <= 0:
        return optimum.spectrum
    moved = maximise_margin(optimum.levels.tightened(share * optimum.margin_db), optimum.order)
    return moved.spectrum if moved.spectrum and moved.feasible else optimum.spectrum


def _oriented(spectrum: Spectrum, plan: Plan) -> tuple[Prototype, Arm, float]:
    """The prototype, its first arm and its load. The dual of a ladder has the inverse load."""
    firsts: list[Arm] = [plan.first] if plan.first else ["series", "shunt"]
    for first in firsts:
        for mirrored in (False, True):
            found = prototype(spectrum, mirrored=mirrored)
            load = plan.z0 * (found.load if first == "series" else 1 / found.load)
            if math.isclose(load, plan.load or plan.z0, rel_tol=_SAME_LOAD):
                return found, first, plan.load or plan.z0
            if plan.load is None:
                return found, first, load
    raise WrongFirstArm(
        f"this ladder of order {len(spectrum.roots)} cannot both start in {plan.first} and end in that load",
        "Leave --first out, or raise the order by one.",
    )
