"""A ladder and its parts list, as designed for a mask or as found in a sweep."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from synth.darlington.cascade.response import lumped_points, scattering
from synth.darlington.cascade.sections import Branch, Group, Part, parts
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.findings import Finding
from synth.data.mask import Mask
from synth.data.result import CheckedResult
from synth.data.sweep import Sweep
from synth.estimation.port_extension import PortExtension, extend_ports

Branches = tuple[Branch, ...]


@dataclass(frozen=True)
class Stray(Part):
    """A pad, a lead or a self-resonance: in a fitted ladder's netlist, but not in its parts list."""


@dataclass(frozen=True)
class Given(Part):
    """A part whose value the user has chosen, and which a design must not change."""


@dataclass(frozen=True)
class Crystal(Group):
    """A crystal's Butterworth-Van Dyke model: Lm and Cm in series, across C0. It is bought as one part."""


@dataclass(frozen=True)
class LadderPart:
    """One line of the parts list. `name` is the netlist's, and `arm` counts from 1 at port 1.

    `q` holds at the ladder's `q_at`. A designed part has its `exact` value before rounding. The Lm, Cm and
    C0 of a `crystal` are three lines, which have its number.

    A fitted part has standard errors. Its `uncertainty` allows for other ladders of the same response, and
    for strays that are too slight to show; its `precision` holds if the filter is exactly this circuit. It
    has a `self_resonance` in hertz if that shows, and is `parasitic` if it matters little at the band's
    edges. An arm that is only a pad or a lead is arm 0, or one after the last.
    """

    name: str
    arm: int
    position: Literal["series", "shunt"]
    kind: Literal["L", "C", "R"]
    value: float
    q: float
    exact: float | None = None
    uncertainty: float | None = None
    precision: float | None = None
    q_uncertainty: float | None = None
    self_resonance: float | None = None
    parasitic: bool = False
    crystal: int | None = None


@dataclass(frozen=True)
class BandMargin:
    """How the ladder keeps one band's limit: by `margin_db` at the worst, which is at `frequency`.

    A band `binds` if no other of its kind, pass or stop, is nearer to its limit in the ideal design.
    """

    kind: str
    low: float
    high: float
    loss_db: float
    margin_db: float
    frequency: float
    binds: bool


@dataclass(frozen=True, eq=False)
class Ladder(CheckedResult):
    """An LC ladder of alternating series and shunt arms, as `ladder` returns it.

    Attributes
    ----------
    order : int
        The number of arms, or of resonators in the coupled form.
    parts : tuple
        The parts list, from port 1. Each has its `name` in the netlist, `arm`, `position`, `kind`, `value`
        in henries or farads, and `q`. A designed part also has its `exact` value before rounding. A fitted
        part has two standard errors in the value's unit: `uncertainty`, and `precision` from noise alone.
    z0 : tuple of float
        The source and load resistances, in ohms.
    q_at : float
        The frequency at which each part has its `q`, in hertz.
    checks : tuple
        Each check's value and limit.
    notes : tuple of str
        Warnings and advice.
    margin_db : float
        For a design: about the spare rejection of ideal parts in dB, when the passband limits are just met.
    bands : tuple
        For a design: each band's worst `margin_db` with the parts as listed, and its `frequency` in hertz.
    approximation, form, variable : str
        For a design: the response, the form and the kind of frequency transformation.
    zeros, t_zeros, t_poles : tuple of float
        For a design: the traps' transmission zeros, and the transformation's zeros and poles, in hertz.
    prototype : tuple of float
        For a design: the g-values of the low-pass prototype.
    kind : str
        From a sweep: "lowpass", "highpass", "bandpass" or "bandstop".
    span : tuple of float
        From a sweep: the frequencies between which the ladder fits, in hertz.
    rms : float
        From a sweep: the complex rms error in S over that span.
    extensions, feed_lines : tuple
        From a sweep: each port's fitted port extension, and any mismatched line between it and the ladder.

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

    `margin_db` is the factor by which 1/|S21|² − 1 of ideal parts clears the stopbands when it just keeps
    the passbands. `bands` has the margins of the ladder as listed, with its loss and rounding. Each arm
    is its `prototype` value times T(s), which is of the kind `variable`, has the zeros and poles given in
    hertz, and reaches |T| = 1 in the passbands.

    `approximation` names the response, and `zeros` lists its transmission zeros in hertz, other than those of
    T. An arm with a trap is g T/(1 + T²/zero²). In the coupled `form`, and where an elliptic ladder was
    optimised with its loss, `prototype` holds the values that the optimisation started from.
    """

    margin_db: float
    bands: tuple[BandMargin, ...] = field(repr=False)
    prototype: tuple[float, ...] = field(repr=False)
    variable: str
    t_zeros: tuple[float, ...] = field(repr=False)
    t_poles: tuple[float, ...] = field(repr=False)
    approximation: str = field(repr=False)
    form: str = field(repr=False)
    zeros: tuple[float, ...] = field(repr=False)
    _mask: Mask = field(repr=False)


class FeedLine(NamedTuple):
    """A line between a port's cable and the ladder: its `impedance` in ohms, and its `delay` in seconds."""

    impedance: float
    delay: float


@dataclass(frozen=True, eq=False)
class LadderFit(Ladder):
    """The ladder that a sweep shows: a "lowpass", "highpass", "bandpass" or "bandstop", as its `kind` says.

    It holds over the `span` in hertz, where it matches the sweep with the complex error `rms` once the port
    `extensions` are taken off. Any `feed_lines`, one for each port, are part of its response and its netlist.
    """

    rms: float
    kind: str
    span: tuple[float, float]
    extensions: tuple[PortExtension, ...] = field(repr=False)
    feed_lines: tuple[FeedLine, ...] = field(repr=False)
    _data: Sweep = field(repr=False)
    _ideal: Branches = field(repr=False)

    def response(self, frequency: ArrayLike) -> Array:
        """The S-parameters at frequencies in hertz, as (frequency, port, port), referred to `z0`."""
        return fed_response(self._branches, self.feed_lines, self.z0, frequency)


def fed_response(
    branches: Branches, feed_lines: Sequence[FeedLine], z0: tuple[float, float], frequency: ArrayLike
) -> Array:
    """The S-parameters of a ladder between its feed lines, if it has any."""
    points = lumped_points(frequency)
    if not feed_lines:
        return scattering(branches, points, z0)
    levels = np.array([line.impedance for line in feed_lines])
    delays = [PortExtension(0.0, delay=line.delay) for line in feed_lines]
    s = extend_ports(scattering(branches, points, levels), delays, points.frequency)
    step = (z0 - levels) / (z0 + levels)
    passed = np.sqrt(1 - step**2)
    return np.linalg.solve(np.eye(2) - s * step, s) * np.outer(passed, passed) - np.diag(step)


def parts_list(branches: Branches, q_at: float, *, exact: Iterable[float] = ()) -> tuple[LadderPart, ...]:
    """The parts from port 1 on, numbered as the netlist numbers them."""
    counts: Counter[str] = Counter()
    listed, exact, crystals = [], iter(exact), iter(crystal_numbers(branches))
    for arm, branch in enumerate(branches, 1):
        for part in parts(branch):
            counts[part.kind] += 1
            q = 2 * math.pi * q_at / part.dissipation if part.dissipation else math.inf
            name = f"{part.kind}{counts[part.kind]}"
            listed.append(
                LadderPart(
                    name,
                    arm,
                    branch.arm,
                    part.kind,
                    float(part.value),
                    q,
                    next(exact, None),
                    crystal=next(crystals),
                )
            )
    return tuple(listed)


def crystal_numbers(branches: Branches) -> list[int | None]:
    """For each part, the number of the crystal that it belongs to, counted from 1."""
    numbers = count(1)

    def within(element: Part | Group) -> list[int | None]:
        if isinstance(element, Crystal):
            return [next(numbers)] * len(parts(element))
        return [None] if isinstance(element, Part) else [k for x in element.members for k in within(x)]

    return [number for branch in branches for number in within(branch.element)]


def lossless_ladder(found: LadderFit) -> tuple[Branches, Sweep]:
    """A fitted ladder without its losses and strays, and the data over its span without their cables."""
    data = found._data
    inside = data.frequency <= found.span[1]
    return found._ideal, Sweep(data.frequency[inside], data.s[inside], data.z0, data.source)
