"""The generalised variable T(s), and its choice for a mask.

T is the immittance of a lossless one-port, and every arm of the ladder is a multiple of it. T = s gives a
low-pass, and T = s + ω₀²/s a band-pass. By default T has a zero for each run of passbands, and a pole for
each run of stopbands. The idea is that of Perodou, Korniienko, Scorletti and O'Connor, "Design Method of
Passive Ladder Filters using a Generalised Variable". That paper's example misprints the coefficient
−0.0008729 of T², and its mask needs order 3, not 4.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from synth.data.arrays import Array
from synth.data.errors import refusal
from synth.data.findings import Call
from synth.data.mask import FREQUENCY_RANGE, Mask

# Each simple kind: whether T has a zero at DC, and its number of resonances.
KINDS = {"lowpass": (True, 0), "highpass": (False, 0), "bandpass": (False, 1), "bandstop": (True, 1)}
MAX_RESONANCES = 8  # Five passbands; each arm then has nine parts.

_COINCIDENT = 1e-9  # Resonances relatively nearer than this leave too few digits in the parts.
_REACH = 1e9  # W is inverted up to this factor either side of a mask, far beyond where any band is checked.
_BISECTIONS = 60  # They narrow that range down to rounding.


@dataclass(frozen=True)
class Variable:
    """T(j2πf) = jW, with W = ±gain · f^±1 · Π (1 − f²/f_k²)^±1.

    By Foster's theorem the zeros and poles alternate, so what T has at DC and its rising `resonances`
    f_k say which is which. A ladder passes at the zeros of T, and stops at its poles.
    """

    zero_at_dc: bool
    resonances: tuple[float, ...] = ()
    gain: float = 1.0

    @classmethod
    def through(cls, zero_at_dc: bool, cutoffs: Sequence[float]) -> "Variable":
        """A variable whose |W| has one and the same value at the rising `cutoffs`, and nowhere else.

        The cutoffs with alternating signs are the roots of a polynomial whose even and odd parts are W's
        numerator and denominator.
        """
        centre = math.sqrt(cutoffs[0] * cutoffs[-1])
        signed = np.array(cutoffs) / centre * (-1) ** np.arange(len(cutoffs))
        coefficients = Polynomial.fromroots(signed).coef
        squares = np.concatenate([Polynomial(coefficients[k::2]).roots() for k in (0, 1)])
        return cls(zero_at_dc, tuple((centre * np.sqrt(np.sort(np.abs(squares)))).tolist()))

    @property
    def kind(self) -> str:
        """The name of the response that this variable gives."""
        shape = (self.zero_at_dc, len(self.resonances))
        return next((name for name, known in KINDS.items() if known == shape), "multiband")

    @property
    def zeros(self) -> tuple[float, ...]:
        """Where T is zero, in hertz, with 0 and inf."""
        return (0.0, *self.resonances, math.inf)[not self.zero_at_dc :: 2]

    @property
    def poles(self) -> tuple[float, ...]:
        """Where T is infinite."""
        return (0.0, *self.resonances, math.inf)[self.zero_at_dc :: 2]

    @property
    def inverse(self) -> "Variable":
        """1/T."""
        return Variable(not self.zero_at_dc, self.resonances, 1 / self.gain)

    def reactance(self, frequency: ArrayLike) -> Array:
        """W at positive, finite frequencies."""
        f = np.asarray(frequency, float)
        with np.errstate(divide="ignore"):
            return self._origin(f) * self._factors(f).prod(axis=-1)

    def squared(self, frequency: ArrayLike) -> Array:
        """x = W², at any frequencies from 0 to inf."""
        f = np.asarray(frequency, float)
        with np.errstate(all="ignore"):
            x = self.reactance(f) ** 2
        return np.where(np.isin(f, self.zeros), 0.0, np.where(np.isin(f, self.poles), np.inf, x))

    def frequencies(self, reactance: Array, around: float) -> Array:
        """Every frequency, within reach of `around`, at which W has one of the given values."""
        ends = np.log([around / _REACH, *(f for f in self.poles if 0 < f < math.inf), around * _REACH])
        low, high = ends[:-1, None], ends[1:, None]
        for _ in range(_BISECTIONS):  # W rises from each pole to the next.
            middle = (low + high) / 2
            above = self.reactance(np.exp(middle)) > reactance
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        return np.exp(low).ravel()

    def reaching(self, size: float) -> list[float]:
        """The rising frequencies at which |W| has this size: one between each zero and each pole."""
        around = (
            self.resonances[0] if self.resonances else (size / self.gain) ** (1 if self.zero_at_dc else -1)
        )
        found = self.frequencies(np.array([-size, size]), around).tolist()
        return found[self.zero_at_dc :][: len(self.resonances) + 1]

    def slope(self, frequency: float) -> float:
        """dW/dω, from the logarithmic derivative of W's factors."""
        resonances = np.array(self.resonances)
        turns = -2 * frequency / resonances**2 / _detuning(np.array(frequency), resonances)
        rate = (1 if self.zero_at_dc else -1) / frequency + turns @ self._powers
        return float(self.reactance(frequency) * rate / (2 * math.pi))

    def partial_fractions(self) -> dict[float, float]:
        """For each pole in hertz, the k of its term in T: k/s at 0, k s at inf, else k s/(s² + ω²)."""
        terms = {}
        for pole in self.poles:
            if pole == 0:
                terms[pole] = 2 * math.pi * self.gain
            elif pole == math.inf:
                far = (-1 / np.square(self.resonances)) ** self._powers
                terms[pole] = abs(self.gain * far.prod()) / (2 * math.pi)
            else:
                others = np.delete(np.array(self.resonances), self.resonances.index(pole))
                powers = np.delete(self._powers, self.resonances.index(pole))
                rest = self._origin(np.array(pole)) * (_detuning(np.array(pole), others) ** powers).prod()
                terms[pole] = 2 * math.pi * pole * abs(float(rest))
        return terms

    @property
    def _powers(self) -> Array:
        return (-1.0) ** (np.arange(len(self.resonances)) + self.zero_at_dc)

    def _origin(self, f: Array) -> Array:
        return self.gain * f if self.zero_at_dc else -self.gain / f

    def _factors(self, f: Array) -> Array:
        return _detuning(f, np.array(self.resonances)) ** self._powers


def _detuning(f: Array, resonances: Array) -> Array:
    """1 − f²/f_k², written so that a narrow band loses no digits."""
    return (resonances - f[..., None]) * (resonances + f[..., None]) / resonances**2


@dataclass(frozen=True)
class VariableChoice:
    """The variables to try, and whether their resonances may be moved."""

    variables: tuple[Variable, ...]
    adjustable: bool = False


def choose_variable(
    mask: Mask,
    *,
    variable: str | None = None,
    f0: float | None = None,
    t_zeros: Sequence[float] = (),
    t_poles: Sequence[float] = (),
    bvd: Sequence[float] | None = None,
) -> VariableChoice:
    """The variables that the options of `ladder` ask for, or else the simplest that the mask allows."""
    listed = len(t_zeros) + len(t_poles) > 0
    if (variable is not None or f0 is not None) + listed + (bvd is not None) > 1:
        advice = "Use {arg.variable} and {arg.f0}, or {arg.t_zeros} and {arg.t_poles}, or {arg.bvd}."
        raise refusal("variable-given-twice", "the frequency transformation is given in several ways", advice)
    if listed:
        return VariableChoice((_from_singularities(t_zeros, t_poles),))
    if bvd is not None:
        impedance = Variable(False, crystal_resonances(bvd))
        return VariableChoice((impedance, impedance.inverse))
    found = _from_pattern(mask) if variable is None else _named(variable, mask)
    if f0 is None:  # A band-stop T is best centred on the stopbands, if their limits are alike.
        centred = [_named("bandstop", mask)] if found.kind == "bandstop" and variable is None else []
        return VariableChoice((*centred, found), adjustable=bool(found.resonances))
    if len(found.resonances) != 1:
        cause, advice = "a {kind} transformation has no single centre frequency", "Leave {arg.f0} out."
        raise refusal("variable-has-no-centre", cause, advice, Call(f0=None), kind=found.kind)
    return VariableChoice((_checked(found.zero_at_dc, [f0]),))


def cutoffs(mask: Mask) -> tuple[bool, list[float]]:
    """Whether the mask starts by passing, and each pass edge that faces a stopband, rising."""
    apart = [
        stop
        for stop in mask.stops
        if not any(kept.low <= stop.low and stop.high <= kept.high for kept in mask.passes)
    ]
    bands = sorted([*mask.passes, *apart], key=lambda band: (band.low, band.high))
    runs = [list(run) for _, run in groupby(bands, key=lambda band: band.kind)]
    edges = [
        max(band.high for band in below) if below[0].kind == "pass" else above[0].low
        for below, above in pairwise(runs)
    ]
    return bands[0].kind == "pass", edges


def _from_pattern(mask: Mask) -> Variable:
    """A zero for each run of passbands, and a pole for each run of stopbands."""
    starts_passing, edges = cutoffs(mask)
    if not edges or any(low >= high for low, high in pairwise([0, *edges, math.inf])):
        advice = "Leave transition bands between them, or give {arg.variable}."
        raise refusal("bands-do-not-alternate", "the passbands and stopbands do not alternate", advice)
    _check_size(len(edges) - 1)
    return _checked(starts_passing, Variable.through(starts_passing, edges).resonances)


def _named(name: str, mask: Mask) -> Variable:
    if (shape := KINDS.get(str(name).lower().replace("-", ""))) is None:
        cause, advice = "{name!r} is not a kind of frequency transformation", "Choose one of {choices}."
        raise refusal("unknown-variable", cause, advice, name=name, choices=list(KINDS))
    zero_at_dc, resonant = shape
    if not resonant:
        return Variable(zero_at_dc)
    central = mask.stops if zero_at_dc else mask.passes
    edges = [f for band in central for f in (band.low, band.high) if 0 < f < math.inf] or mask.edges or [1.0]
    return Variable(zero_at_dc, (math.sqrt(min(edges) * max(edges)),))


def _from_singularities(zeros: Sequence[float], poles: Sequence[float]) -> Variable:
    points = sorted([*((float(f), True) for f in zeros), *((float(f), False) for f in poles)])
    if any(a[1] == b[1] or a[0] == b[0] for a, b in pairwise(points)):
        raise refusal(
            "variable-not-lossless",
            "the zeros and poles of T(s) do not alternate",
            "Put a pole between each two zeros, as Foster's reactance theorem requires.",
        )
    first, is_zero = points[0]
    return _checked(is_zero == (first == 0), [f for f, _ in points if f not in (0, math.inf)])


def crystal_resonances(model: Sequence[float]) -> tuple[float, ...]:
    """The series and parallel resonances of a Butterworth-Van Dyke model: C0 across Lm and Cm in series."""
    if len(model) != 3 or not all(0 < value < math.inf for value in model):
        advice = (
            "Give {arg.bvd} three positive values, Lm, Cm and C0, such as 10 mH, 25 fF and 5 pF. "
            "In the coupled {arg.form}, Rm may follow."
        )
        raise refusal("bad-resonator", "the Butterworth-Van Dyke model is not valid", advice)
    inductance, motional, static = model
    series = 1 / (2 * math.pi * math.sqrt(inductance)) / math.sqrt(motional)
    return _checked(False, [series, series * math.sqrt(1 + motional / static)]).resonances


def _checked(zero_at_dc: bool, resonances: Sequence[float]) -> Variable:
    _check_size(len(resonances))
    lowest, highest = FREQUENCY_RANGE
    if not all(lowest <= f <= highest for f in resonances):
        cause, advice = (
            "a zero or pole of T(s) is out of range",
            "Keep it within {lowest:g} to {highest:g} Hz.",
        )
        raise refusal("variable-out-of-range", cause, advice, lowest=lowest, highest=highest)
    if any(high < low * (1 + _COINCIDENT) for low, high in pairwise(resonances)):
        cause = "a zero and a pole of T(s) nearly coincide"
        raise refusal("resonances-coincide", cause, "Move them, or the bands, apart.")
    return Variable(zero_at_dc, tuple(map(float, resonances)))


def _check_size(resonances: int) -> None:
    if resonances > MAX_RESONANCES:
        raise refusal(
            "too-many-resonances",
            "the frequency transformation T(s) would have {resonances} resonances, and the limit is {most}",
            "Use fewer alternations of passband and stopband.",
            resonances=resonances,
            most=MAX_RESONANCES,
        )
