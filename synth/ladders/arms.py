"""Each generalised element as real inductors and capacitors."""

import math

from synth.darlington.cascade.sections import OTHER_ARM, Arm, Branch, Group, Part
from synth.ladders.prototype import Prototype
from synth.ladders.variable import Variable

Branches = tuple[Branch, ...]


def expand(prototype: Prototype, variable: Variable, z0: float, first: Arm) -> Branches:
    """Arms that take turns: in series an impedance g·z0·T, and in shunt an admittance g·T/z0."""
    branches, arm = [], first
    for value in prototype.values:
        shape, size = (variable.inverse, 1 / value) if arm == "series" else (variable, value)
        branches.append(Branch(arm, _bank(shape, size / z0)))
        arm = OTHER_ARM[arm]
    return tuple(branches)


def _bank(admittance: Variable, factor: float) -> Part | Group:
    """Foster's second form: one member in parallel for each pole of the admittance.

    For a crystal that is the usual model, its motional L and C across the static capacitance.
    """
    members: list[Part | Group] = []
    for pole, residue in admittance.partial_fractions().items():
        k = factor * residue
        if pole == 0:
            members.append(Part("L", 1 / k))
        elif pole == math.inf:
            members.append(Part("C", k))
        else:
            members.append(Group("series", (Part("L", 1 / k), Part("C", k / (2 * math.pi * pole) ** 2))))
    return members[0] if len(members) == 1 else Group("parallel", tuple(members))
