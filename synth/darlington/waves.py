"""The voltages and currents along a row of series arms, shunt arms and lines, and what they say of S.

By Tellegen's theorem, a small impedance z put in series anywhere changes Sᵢⱼ by z Iᵢ Iⱼ / 2, and a small
admittance y put in shunt by −y Vᵢ Vⱼ / 2, where Vᵢ and Iᵢ are what a unit wave into port i sets up there. So
one walk from each port gives the response and all its derivatives. Impedances are over that of port 1.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from synth.data.arrays import Array


class Step(NamedTuple):
    """A "series" arm's impedance, a "shunt" arm's admittance, or a "line"'s αl + jβl with its `impedance`."""

    kind: str
    size: Array
    impedance: float | Array = 1.0


class Waves:
    """Some steps between port 1 and a port 2 of impedance `load`.

    `s` holds those of S11, S21 and S22 whose `entries`, 0, 1 and 2, are given. The derivatives are laid out
    as (plane, entry, …), where plane k lies before step k, and the last at port 2.
    """

    def __init__(self, steps: Sequence[Step], load: float, entries: Array) -> None:
        self.steps, self.entries, root = steps, entries, load**0.5
        lines = {k: (np.cosh(x.size), np.sinh(x.size)) for k, x in enumerate(steps) if x.kind == "line"}
        self._walks = (
            self._walk(range(len(steps))[::-1], lines, root),
            self._walk(range(len(steps)), lines, 1.0),
        )
        (v1, i1), (v2, _) = ((voltages[-1], currents[-1]) for voltages, currents in self._walks)
        self._through = 2 / (v1 + i1)
        self.s = np.array([v1 * self._through - 1, self._through, v2 / root * self._through - 1])[entries]

    def _walk(
        self, order: range, lines: dict[int, tuple[Array, Array]], root: float
    ) -> tuple[list[Array], list[Array]]:
        """From a terminated port, the square root of whose impedance is given, to the driven one."""
        v, i = (np.full(self.steps[0].size.shape, x, complex) for x in (root, 1 / root))
        voltages, currents = [v], [i]
        for k in order:
            kind, size, impedance = self.steps[k]
            if kind == "series":
                v = v + size * i
            elif kind == "shunt":
                i = i + size * v
            else:
                cosh, sinh = lines[k]
                v, i = cosh * v + impedance * sinh * i, cosh * i + sinh / impedance * v
            voltages.append(v)
            currents.append(i)
        return voltages, currents

    @cached_property
    def _flows(self) -> tuple[Array, Array]:
        """V and I as (plane, driven port, …), with every current towards port 2."""
        (v1, i1), (v2, i2) = self._walks
        voltage, current = (
            np.array([a[::-1], b]).swapaxes(0, 1) * self._through for a, b in ((v1, v2), (i1, i2))
        )
        current[:, 1] *= -1
        return voltage, current

    def _product(self, first: Array, second: Array) -> Array:
        return first[:, (self.entries + 1) // 2] * second[:, self.entries // 2]

    def by_immittance(self, planes: Array, kinds: Sequence[str]) -> Array:
        """The derivative by an immittance that is put at each of some planes, in "series" or in "shunt"."""
        voltage, current = self._flows
        flows = np.where(np.equal(kinds, "series")[:, None, None], current[planes], 1j * voltage[planes])
        return self._product(flows / 2, flows)

    def by_line(self, places: Array) -> tuple[Array, Array]:
        """The derivatives by the ln of the impedance, and by the αl + jβl, of the lines at some places."""
        levels = np.array([self.steps[k].impedance for k in places])[:, None, None]
        (v, i), (far_v, far_i) = ([flow[planes] for flow in self._flows] for planes in (places, places + 1))
        near, far = (self._product(a, b) + self._product(b, a) for a, b in ((v, i), (far_v, far_i)))
        return (near - far) / 4, (levels * self._product(i, i) - self._product(v, v) / levels) / 2
