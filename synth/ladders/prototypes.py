"""From the loss function K to a low-pass prototype, and from that to inductors and capacitors.

1. The spectral factors of K and 1 + K give S11, from which Darlington's cascade removes one arm for each
   transmission zero. That loses about two digits for each order, so it runs in extended precision.
2. Each arm, a function of T(s), is expanded in one of Foster's forms.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from synth.darlington.cascade.polynomials import MP, Characteristic, mirrored
from synth.darlington.cascade.sections import OTHER_ARM, Arm, Branch, Group, Part, parts
from synth.darlington.cascade.zero_removal import trap_ladder
from synth.data.arrays import Array
from synth.ladders.equivalents import table_order
from synth.ladders.programme import LossPolynomial
from synth.ladders.result import Branches
from synth.ladders.variable import Variable

_GOLDEN = (np.sqrt(5) - 1) / 2  # Its multiples, modulo one, shuffle a list evenly and without chance.
_LEAST_DAMPING = 1e-12  # Keeps the first guess of every pole in the left half-plane.


@dataclass(frozen=True)
class Prototype:
    """z_in = g₁T + 1/(g₂T + 1/(g₃T + …)) over a source of 1 Ω, ending in a load of `load` ohms.

    An arm whose entry in `zeros` is finite is a trap, g T/(1 + T²/zero²).
    """

    values: tuple[float, ...]
    zeros: tuple[float, ...]
    load: float


def prototype(polynomial: LossPolynomial, *, mirror: bool = False) -> Prototype | None:
    """The ladder with S11 = F/E, where E(T)E(−T) ∝ 1 + K(−T²) and F(T)F(−T) ∝ K(−T²).

    The roots of E are in the left half-plane. So are those of F, unless it is to `mirror` them; that inverts
    the load if an odd number of them are real. None if every order of the traps makes a part negative.
    """
    two_port = Characteristic.from_zeros(
        _reflection_zeros(polynomial.roots), [], MP.exp(-polynomial.log_gain / 2)
    )
    squares = tuple(-MP.mpf(x) for x in np.sort(polynomial.poles)[::-1])
    two_port = replace(two_port, squares=squares, poles=_rough_poles(polynomial))
    if flat := polynomial.flat:  # F F* becomes F F* + P P* flat/(1 + flat), with P the numerator of S21.
        gain = two_port.gain / MP.sqrt(1 + MP.mpf(flat))
        shifted = replace(two_port, gain=gain * MP.sqrt(flat), poles=())
        two_port = replace(two_port, reflection=shifted.denominator, gain=gain)
    if mirror:
        two_port = replace(two_port, reflection=mirrored(two_port.reflection) * (-1) ** len(polynomial.roots))
    plain: list[Any] = [None] * (len(polynomial.roots) // 2 - len(squares))
    sections = trap_ladder(
        two_port, table_order([*plain, *squares])[:: 1 if len(polynomial.roots) % 2 else -1]
    )
    if sections is None:
        return None
    *arms, (load,) = ([part.value for part in parts(section)] for section in sections)
    # A trap lists its inductor first, which is its g in a series arm.
    values = tuple(arm[-(k % 2)] for k, arm in enumerate(arms))
    return Prototype(values, tuple(math.prod(arm) ** -0.5 if arm[1:] else math.inf for arm in arms), load)


def chebyshev_values(order: int, ripple: float) -> tuple[float, ...]:
    """The closed form of the prototype with K = ripple² at Ω = 1."""
    gamma, step = math.sinh(math.asinh(1 / ripple) / order), math.pi / order
    values = [2 * math.sin(step / 2) / gamma]
    for k in range(1, order):
        sines = math.sin((k - 0.5) * step) * math.sin((k + 0.5) * step)
        values.append(4 * sines / (gamma**2 + math.sin(k * step) ** 2) / values[-1])
    return tuple(values)


def _reflection_zeros(roots: Array) -> list[Any]:
    """One of each pair T = ±√−x: the left one, or on the axis each in turn."""
    on_axis = (roots.imag == 0) & (roots.real > 0)
    paired = [sign * 1j * MP.sqrt(x) for x in np.sort(roots[on_axis].real)[::2] for sign in (1, -1)]
    return paired + [-MP.sqrt(-MP.mpc(x)) for x in roots[~on_axis]]


def _rough_poles(polynomial: LossPolynomial) -> tuple[complex, ...]:
    """The roots of E in double precision: without traps, they follow from a cyclic matrix's eigenvalues."""
    order = len(polynomial.roots)
    if len(polynomial.poles):
        return ()
    cycle = np.roll(np.diag(np.r_[-1, np.ones(order - 1)]), 1, axis=1) * np.exp(-polynomial.log_gain / order)
    shuffle = np.argsort(np.arange(order) * _GOLDEN % 1)  # Roots in order would make it far from normal.
    x = np.linalg.eigvals(np.diag(np.sort(polynomial.roots.real)[shuffle]) + cycle)
    poles = np.sqrt(-x[x.imag >= 0].astype(complex))
    paired = x[x.imag >= 0].imag > 0
    damped = -np.maximum(poles.real, _LEAST_DAMPING) + 1j * poles.imag * paired
    return (*damped, *damped[paired].conj())


def expand(prototype: Prototype, variable: Variable, z0: float, first: Arm) -> Branches:
    """Series and shunt arms in turn: in series an impedance g·z0·T, and in shunt an admittance g·T/z0."""
    branches, arm = [], first
    for value, zero in zip(prototype.values, prototype.zeros, strict=True):
        shape, size = (variable.inverse, 1 / value) if arm == "series" else (variable, value)
        element = (
            _foster_form(shape, size / z0) if zero == math.inf else _traps(variable, value, zero, z0, arm)
        )
        branches.append(Branch(arm, element))
        arm = OTHER_ARM[arm]
    return tuple(branches)


def _traps(variable: Variable, value: float, zero: float, z0: float, arm: Arm) -> Group:
    """The partial fractions of g T/(1 + T²/zero²): a trap k s/(s² + ω²) wherever T = ±j·zero."""
    traps = []
    for frequency in variable.reaching(zero):
        residue = value * zero**2 / variable.slope(frequency)
        own, other = residue / (2 * math.pi * frequency) ** 2, 1 / residue
        coil, capacitor = (own, other) if arm == "series" else (other, own)
        pair = Part("L", coil * z0), Part("C", capacitor / z0)
        traps.append(Group("parallel" if arm == "series" else "series", pair))
    return traps[0] if len(traps) == 1 else Group("series" if arm == "series" else "parallel", tuple(traps))


def _foster_form(admittance: Variable, factor: float) -> Part | Group:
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
