"""Lines and stubs behind two cables, as a model to be fitted.

With u the frequency over that of the nominal quarter wave, a line's or a stub's αl + jβl is

    j (π/2) u × length + skin loss × √u (1 + j κ) + dielectric loss × u.

The unknowns are each one's ln Z, length and skin loss, then the dielectric loss and κ, which all share, and
the ports' terms. κ is 1 if the conductors' internal inductance falls as the skin effect says.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from synth.darlington import kuroda
from synth.darlington.cascade.sections import Branch, Line, Part, Sections, parts, quantities, with_quantities
from synth.darlington.waves import Step, Waves
from synth.data.arrays import Array
from synth.estimation.cables import Cabled, CabledFit, CabledModel
from synth.estimation.model import Derivatives
from synth.estimation.port_extension import TERMS

# For each kind of unknown: the prior's typical value and its spread, the bounds, and a typical step.
_LEVEL = 0, 3, -12, 12, 1  # Of ln Z over port 1's.
_LENGTH = 1, 0.04, 0.85, 1.15, 0.1  # Beyond these bounds, the nominal length is wrong.
_LOSS = 0.002, 0.01, 0, 0.2, 0.03  # In nepers, at the quarter wave.
_INTERNAL = 0.5, 0.5, 0, 1, 1  # κ.


class Solved(NamedTuple):
    """The waves, and for each stub the derivatives of its arm by its ln Z and by its αl + jβl."""

    waves: Waves
    by_level: list[Array]
    by_angle: list[Array]


def solve(sections: Sections, levels: Array, angles: Array, load: float, entries: Array) -> Solved:
    """Lines, and branches of one stub or one trap. Each line and stub has its impedance and its αl + jβl."""
    steps, by_level, by_angle, k = [], [], [], 0
    for section in sections:
        if isinstance(section, Line):
            steps.append(Step("line", angles[k], levels[k]))
            k += 1
            continue
        assert isinstance(section, Branch)
        # In a trap, admittances add in a series arm and impedances in a shunt one.
        power, shares = -1 if section.arm == "series" else 1, []
        for stub in parts(section):
            tangent, way = np.tanh(angles[k]), power if stub.kind == "L" else -power
            shares.append((levels[k] ** power * tangent**way, way * (1 / tangent - tangent)))
            k += 1
        size = 1 / np.sum([share for share, _ in shares], axis=0)
        steps.append(Step(section.arm, size))
        by_level += [-power * size**2 * share for share, _ in shares]
        by_angle += [-(size**2) * share * slope for share, slope in shares]
    return Solved(Waves(steps, load, entries), by_level, by_angle)


def with_impedances(sections: Sections, impedances: Sequence[float]) -> Sections:
    """The same lines and stubs with other impedances."""
    new = (
        Part(old.kind, z if old.kind == "L" else 1 / z) if isinstance(old, Part) else z
        for old, z in zip(quantities(sections), impedances, strict=True)
    )
    return tuple(with_quantities(sections, new))


@dataclass(eq=False)
class LinesModel(CabledModel):
    """Sections, whose values are ignored, and the samples. `load` is port 2's impedance over port 1's."""

    sections: Sections
    samples: Cabled
    load: float
    mismatched: bool = False

    def __post_init__(self) -> None:
        self.places = np.array([k for k, section in enumerate(self.sections) for _ in quantities(section)])
        self.count = len(self.places)
        self._is_line = np.array([isinstance(self.sections[k], Line) for k in self.places])

    def unknowns(self, x: Array) -> list[Array]:
        """Views of anything laid out as the unknowns: ln Z, the lengths, the skin losses, and the rest."""
        return np.split(x[: 3 * self.count + 2], self.count * np.arange(1, 4))

    def angles(self, x: Array) -> Array:
        """Each line's αl + jβl, as (line, frequency)."""
        (_, lengths, skin, (dielectric, internal)), u = self.unknowns(x), self.samples.position
        return np.outer(0.5j * np.pi * lengths + dielectric, u) + np.outer(
            skin * (1 + 1j * internal), np.sqrt(u)
        )

    def circuit(self, x: Array) -> tuple[Array, Derivatives]:
        (logs, _, skin, (_, internal)), u = self.unknowns(x), self.samples.position
        solved = solve(self.sections, np.exp(logs), self.angles(x), self.load, self.samples.kinds)

        def derivatives(gains: Array, out: Array) -> None:
            by_level, by_length, by_skin, shared = self.unknowns(out)
            by_angle, lines, stubs = (
                np.empty_like(by_level),
                self.places[self._is_line],
                self.places[~self._is_line],
            )
            if len(lines):
                by_level[self._is_line], by_angle[self._is_line] = solved.waves.by_line(lines)
            if len(stubs):
                by_arm = solved.waves.by_immittance(
                    stubs, [solved.waves.steps[k].kind for k in stubs.tolist()]
                )
                by_level[~self._is_line] = by_arm * np.array(solved.by_level)[:, None]
                by_angle[~self._is_line] = by_arm * np.array(solved.by_angle)[:, None]
            by_level *= gains
            by_angle *= gains
            by_length[:], by_skin[:] = (
                by_angle * (0.5j * np.pi * u),
                by_angle * (1 + 1j * internal) * np.sqrt(u),
            )
            shared[:] = by_angle.sum(axis=0) * u, np.tensordot(skin, by_angle, 1) * 1j * np.sqrt(u)

        return solved.waves.s, derivatives

    @cached_property
    def table(self) -> Array:
        return np.repeat(
            [_LEVEL, _LENGTH, _LOSS, _INTERNAL], [self.count] * 2 + [self.count + 1, 1], axis=0
        ).T


@dataclass(frozen=True, eq=False)
class LinesFit(CabledFit[LinesModel]):
    """The model of some lines with values for its unknowns."""

    @staticmethod
    def start(sections: Sections, samples: Cabled, load: float, ports: Array) -> "LinesFit":
        """The sections with their own impedances, over port 1's, behind the ports' terms as (port, term)."""
        model = LinesModel(sections, samples, load, ports.shape[1] > TERMS)
        levels = np.log(kuroda.impedances(sections))
        return LinesFit(model, np.r_[levels, model.table[0, model.count :], ports.ravel()])

    def sections(self, z0: float = 1.0) -> Sections:
        """The sections with the fitted impedances, where port 1 has `z0`."""
        return with_impedances(self.model.sections, (z0 * np.exp(self.x[: self.model.count])).tolist())

    @property
    def size(self) -> int:
        """What the model has to pay for, counted in lines."""
        return super().size + self.model.count
