"""Equal resonators that are coupled by capacitors: their circuits, by the narrow-band formulas.

| Resonators | Couplings | Ends |
|---|---|---|
| A coil and a capacitor in shunt | Capacitors in series | A capacitor in series |
| A coil or a crystal, and a capacitor, in series | Capacitors in shunt | A capacitor in shunt |

Let y(f) be the capacitance that resonates a shunt coil at f, or the elastance 1/C that resonates a series
coil or a crystal. All the capacitors at a resonator add up to y at the centre, and a coupling is
Δy/√(gᵢgᵢ₊₁), with Δy half the change of y across the band. As the resonators are equal, that is exact but for
the terminations, and so it allows for a crystal's parallel capacitance.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from synth.darlington.cascade.response import impedance
from synth.darlington.cascade.sections import (
    OTHER_ARM,
    Arm,
    Branch,
    Group,
    Part,
    parts,
    with_quantities,
    without_loss,
)
from synth.data.arrays import Array
from synth.ladders.components import SMALLEST, WIDEST_SPREAD, Components, series_values
from synth.ladders.margins import MaskChecker
from synth.ladders.optimisation import rounded_in_turn
from synth.ladders.result import Branches, Crystal, Given

# A crystal needs no tuning capacitor if its share of y lies in this range, in units of Δy.
_UNTUNED = (-0.1, 0.03)
_NEAR = 2e-5  # A sum of capacitors with this relative error is as good as exact.


@dataclass(frozen=True)
class Tuning(Part):
    """The capacitor that tunes a resonator, as opposed to one that couples it."""


@dataclass(frozen=True)
class Resonator:
    """The coil or crystal of every resonator, and the `arm` in which it stands."""

    element: Given | Crystal
    arm: Arm

    def tuning(self, frequency: ArrayLike) -> Array:
        """y at frequencies in hertz."""
        angular = 2 * np.pi * np.asarray(frequency, float)
        top, bottom = impedance(without_loss(self.element), 1j * angular)
        with np.errstate(all="ignore"):
            product = angular * (top / bottom).imag
        return product if self.arm == "series" else 1 / product

    def lossy(self, branches: Branches, components: Components) -> Branches:
        """A ladder with the parts' Q. A crystal loses only in Lm: by its own Rm, or else by the coils' Q."""
        lossy = components.lossy(branches)
        if not isinstance(self.element, Crystal):
            return lossy
        coil, *capacitors = parts(self.element)
        rate = coil.dissipation or 2 * math.pi * components.q_at / components.inductor_q
        own = cycle([replace(coil, dissipation=rate), *capacitors])
        return tuple(with_quantities(lossy, (next(own) if isinstance(x, Given) else x for x in parts(lossy))))

    def ladder(self, values: Sequence[float], edges: Sequence[float], z0: Sequence[float]) -> Branches | None:
        """The circuit of a prototype whose last value is as the load sees it; None if a part is negative."""
        return self._ladder(values, edges, z0, False) or self._ladder(values, edges, z0, True)

    def _ladder(
        self, values: Sequence[float], edges: Sequence[float], z0: Sequence[float], coils: bool
    ) -> Branches | None:
        low, high = self.tuning(edges).tolist()
        unit = (high - low) / 2 * (1 if self.arm == "series" else -1)
        if not 0 < unit < math.inf:
            return None
        angular, g = 2 * math.pi * math.sqrt(edges[0] * edges[1]), np.array(values)
        ends = [self._end(unit / value, angular, z, coils) for value, z in zip(g[[0, -1]], z0, strict=True)]
        if not (ends[0] and ends[1]):
            return None
        taken = np.r_[ends[0][1], unit / np.sqrt(g[:-2] * g[1:-1]), ends[1][1]]
        middle: list[Branch] = []
        for own, coupling in zip((low + high) / 2 - taken[:-1] - taken[1:], taken[1:], strict=True):
            if isinstance(self.element, Crystal) and _UNTUNED[0] < own / unit < _UNTUNED[1]:
                middle.append(Branch(self.arm, self.element))
            elif own > 0:
                members = self.element, Tuning("C", self._farads(own))
                middle.append(
                    Branch(self.arm, Group("series" if self.arm == "series" else "parallel", members))
                )
            else:
                return None
            middle.append(Branch(OTHER_ARM[self.arm], Part("C", self._farads(coupling or unit))))
        return *ends[0][0], *middle[:-1], *ends[1][0][::-1]

    def _farads(self, y: float) -> float:
        return float(1 / y if self.arm == "series" else y)

    def _end(self, damping: float, angular: float, z0: float, coil: bool) -> tuple[Branches, float] | None:
        """The parts from a port to its resonator, and the share of y that they take.

        A capacitor can only raise the external Q. A crystal that needs a lower one gets an L-section.
        So it does if it is to have a `coil`, because the capacitor alone would pull it too far.
        """
        level = float(damping / angular / z0 if self.arm == "series" else damping * angular * z0)
        q = math.sqrt(max(level, 1 / level) - 1)
        matchable = q and isinstance(self.element, Crystal)
        if level < 1 and not (coil and matchable):
            capacitor = Part("C", (q if self.arm == "series" else 1 / q) / (angular * z0))
            return (Branch(OTHER_ARM[self.arm], capacitor),), q * damping
        if not matchable:
            return None
        low, high = sorted((z0, level * z0))
        section = (
            Branch("series", Part("L", q * low / angular)),
            Branch("shunt", Part("C", q / high / angular)),
        )
        return section[:: 1 if level > 1 else -1], 0.0


def free_groups(branches: Branches, symmetric: bool) -> list[list[int]]:
    """The places of the parts that the design chooses: in mirrored pairs, if it is `symmetric`."""
    free = [k for k, part in enumerate(parts(branches)) if not isinstance(part, Given)]
    if not symmetric:
        return [[k] for k in free]
    return [sorted({free[k], free[-1 - k]}) for k in range((len(free) + 1) // 2)]


def rounded(
    branches: Branches, symmetric: bool, checker: MaskChecker, series: str, counts: tuple[int, int]
) -> tuple[Branches, Branches]:
    """The ladder of E-series values, and the same with each part's share of the exact value.

    A coupling, and a tuning capacitor, may be as many in parallel as the two `counts` say.
    """
    exact = parts(branches)
    least = max(SMALLEST["C"], max(part.value for part in exact if part.kind == "C") / WIDEST_SPREAD)
    chosen: dict[int, tuple[float, ...]] = {}
    groups = free_groups(branches, symmetric)

    def nearest(place: int, value: float) -> float:
        count = 1 if exact[place].kind == "L" else counts[isinstance(exact[place], Tuning)]
        smallest = least if count > 1 and value > least else value / 2
        stock = series_values(series, smallest, 2 * value)
        found = _nearest_sum(value, stock[stock >= smallest], count, _NEAR * value)
        chosen.update(dict.fromkeys(next(group for group in groups if place in group), found))
        return sum(found)

    rounded_in_turn(branches, groups, checker, nearest)

    def banks(before: bool) -> Branches:
        made: list[Any] = []
        for place, part in enumerate(exact):
            values = chosen.get(place, (part.value,))
            members = [replace(part, value=x * (part.value / sum(values) if before else 1)) for x in values]
            made.append(members[0] if len(members) == 1 else Group("parallel", tuple(members)))
        return tuple(Branch(x.arm, _flattened(x.element)) for x in with_quantities(branches, iter(made)))

    return banks(False), banks(True)


def _nearest_sum(value: float, stock: Array, count: int, near: float) -> tuple[float, ...]:
    """Up to `count` values of a stock whose sum is nearest, or else `near` enough, the largest first."""
    best: tuple[float, ...] = (float(stock[abs(stock - value).argmin()]),)
    for main in stock[(stock < value) & (stock >= value / count)].tolist()[::-1] if count > 1 else ():
        if abs(sum(best) - value) <= near:
            break
        found = main, *_nearest_sum(value - main, stock[stock <= main], count - 1, near)
        if abs(sum(found) - value) < abs(sum(best) - value) - near * (len(found) > len(best)):
            best = found
    return best


def _flattened(element: Part | Group) -> Part | Group:
    """The same element, with a group in parallel within another as one."""
    if isinstance(element, Part | Crystal) or element.joined == "series":
        return element
    return Group("parallel", tuple(parts(element)))
