"""A cascade of lines and stubs."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from synth.darlington.cascade.response import Points, scattering
from synth.darlington.cascade.sections import Sections
from synth.darlington.richards import kuroda
from synth.data.arrays import Array, frozen
from synth.data.check import Check
from synth.data.result import CheckedResult
from synth.data.sweep import Sweep


@dataclass(frozen=True, eq=False)
class LineCascade(CheckedResult):
    """Lines and stubs that are all a quarter wave long at `quarter_wave` hertz, and follow a `sweep`.

    The `sections` are in Richards' variable j tan θ. A `Line` is a unit element. In a `Branch`, an inductor
    of value Z is a shorted stub of impedance Z, and a capacitor of value 1/Z an open one. `uncertainty` is
    the standard error of each of the `impedances`, in ohms, and `rms` the complex error in S.
    """

    sections: Sections
    quarter_wave: float
    uncertainty: Array = field(repr=False)
    sweep: Sweep = field(repr=False)
    rms: float
    checks: tuple[Check, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def impedances(self) -> Array:
        """The characteristic impedance of each line and stub from port 1 on, in ohms."""
        return frozen(kuroda.impedances(self.sections))

    def response(self, frequency: ArrayLike) -> Array:
        """The S-parameters at positive frequencies in hertz, as (frequency, port, port)."""
        return scattering(self.sections, line_points(frequency, self.quarter_wave), self.sweep.z0)


def line_points(frequency: ArrayLike, quarter_wave: float) -> Points:
    """Richards' variable at frequencies in hertz."""
    angle = np.pi / 2 * np.atleast_1d(np.asarray(frequency, float)) / quarter_wave
    return Points(1j * np.tan(angle), 1 / np.cos(angle))
