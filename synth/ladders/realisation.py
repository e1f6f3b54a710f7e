"""From the best loss function of an order to ladders of real parts, checked against the mask.

1. The margin is shared between the passbands and the stopbands.
2. The prototype, or its dual, is chosen so that it ends in the load, and its arms are expanded into parts.
3. The parts get their Q, and are rounded to an E-series.
4. The margins are measured on that circuit.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import product

from synth.darlington.cascade.sections import Arm, parts, without_loss
from synth.data.arrays import Array
from synth.data.errors import refusal
from synth.data.findings import Call
from synth.data.mask import Mask
from synth.ladders.components import BuildOptions
from synth.ladders.margins import ROUNDING_DB, MaskChecker
from synth.ladders.optimisation import optimised
from synth.ladders.programme import LossPolynomial, Optimum
from synth.ladders.prototypes import Prototype, expand, prototype
from synth.ladders.responses import with_margin_shared
from synth.ladders.result import Branches

# The shares of the margin that go to the passbands. Later ones are tried if real parts miss the mask.
SHARES = {"both": (0.5, 0.75, 0.25, 0.95), "pass": (1.0,), "stop": (0.0,)}

_DEEPER = (0.25, 0.05)  # The shares that are tried where a part is negative, which a deeper stopband cures.
_SAME_LOAD = 1e-7  # The relative difference between two loads that rounding explains.


@dataclass(frozen=True, eq=False)
class Built:
    """One ladder: of `exact` values, and as `built`, with the latter's margins and their frequencies."""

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


@dataclass(frozen=True, eq=False)
class Realisation(Built):
    """The same, with the optimum and the prototype that it comes from."""

    optimum: Optimum
    prototype: Prototype


def realisations(mask: Mask, optimum: Optimum, options: BuildOptions) -> Iterator[Realisation]:
    """Ladders of the optimum's order, the preferred one first; none if each would have a negative part.

    An elliptic response loses most at its edge, so last of all its values are optimised with their loss.
    """
    components, variable = options.components, optimum.mapped.variable
    ladders = []
    for values, first, load in _prototypes(optimum, options):
        checker = MaskChecker(mask, variable, optimum.order, (options.z0, load))
        ladders.append((checker, values, components.lossy(expand(values, variable, options.z0, first))))
        yield _rounded(*ladders[-1], optimum, options)
    if ladders and options.response == "elliptic" and optimum.feasible and not components.lossless:
        checker, values, lossy = ladders[0]
        better = optimised(lossy, [[k] for k in range(len(parts(lossy)))], checker)
        if checker.score_db(better) >= 0:
            yield _rounded(checker, values, better, optimum, options)


def _rounded(
    checker: MaskChecker, values: Prototype, lossy: Branches, optimum: Optimum, options: BuildOptions
) -> Realisation:
    built = options.components.rounded(lossy, checker.score_db)
    return Realisation(checker.z0, without_loss(lossy), built, *checker.worst(built), optimum, values)


def _prototypes(optimum: Optimum, options: BuildOptions) -> Iterator[tuple[Prototype, Arm, float]]:
    """Those of positive values for each share of the margin, with their first arms and their loads."""
    shares = SHARES[options.margin_in][: 1 if options.components.ideal or not optimum.feasible else None]
    negative = math.inf  # The least share that has made a part negative.
    for share in dict.fromkeys([*shares, *_DEEPER]):
        if share < negative and (share in shares or (negative <= shares[0] and optimum.feasible)):
            function = with_margin_shared(optimum, share, options.response)
            if found := _oriented(function, optimum.mapped.variable.kind, options):
                yield found
            else:
                negative = share


def _oriented(
    polynomial: LossPolynomial, kind: str, options: BuildOptions
) -> tuple[Prototype, Arm, float] | None:
    """The prototype, its first arm and its load. The dual of a ladder has the inverse load."""
    firsts: list[Arm] = [options.first] if options.first else ["series", "shunt"]
    if kind == "lowpass" and len(polynomial.poles):  # With its traps in series, it has about half the coils.
        firsts.reverse()
    made = cache(lambda mirror: prototype(polynomial, mirror=mirror))
    for first, mirror in product(firsts, (False, True)):
        if found := made(mirror and bool(options.mismatch)):
            load = options.z0 * (found.load if first == "series" else 1 / found.load)
            if math.isclose(load, options.load or options.z0, rel_tol=_SAME_LOAD):
                return found, first, options.load or options.z0
            if options.load is None:
                return found, first, load
    if not (made(False) and made(bool(options.mismatch))):
        return None
    # At an even order, unequal terminations decide which arm comes first.
    raise refusal(
        "wrong-first-arm",
        "a ladder of order {order} that starts with a {first} arm cannot match this load",
        "Leave {arg.first} out, or raise the order by one.",
        Call(first=None),
        order=len(polynomial.roots),
        first=options.first,
    )
