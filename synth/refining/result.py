"""What `refine` returns."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.findings import Finding
from synth.data.result import CheckedResult
from synth.data.sweep import Sweep
from synth.estimation.port_extension import PortExtension
from synth.refining.model import BenchFit


@dataclass(frozen=True)
class FittedPart:
    """One value of a schematic, as the sweep shows it.

    `kind` is "R", "L", "C", "K", "T" for a line's impedance, or "TD" for its delay. The `nominal` and the
    fitted `value` and its standard error, the `uncertainty`, are in SI units. `q` is that of the loss which
    the schematic leaves out, and is infinite if there is none. A part is `wrong` if it is beyond its
    tolerance. It is not `determined` if its value rests on the nominal ones, or if it is `fixed`.
    """

    name: str
    kind: str
    nominal: float
    value: float
    uncertainty: float
    q: float = np.inf
    q_uncertainty: float = np.inf
    wrong: bool = False
    determined: bool = True
    fixed: bool = False


@dataclass(frozen=True, eq=False)
class Refinement(CheckedResult):
    """A schematic's parts, fitted to a sweep of what was built. `refine` returns one.

    Attributes
    ----------
    parts : tuple
        Each part's `name`, `kind`, `nominal` value, fitted `value` and `uncertainty` in SI units, its `q` and
        `q_uncertainty`, and whether it is `wrong` (out of tolerance), `determined` by the sweep, or `fixed`.
        The most suspect part comes first.
    inseparable : tuple of dict
        Each combination of changes that leaves the response the same, as the relative change of each part.
    strays : dict
        The median size of each kind of parasitic that is significant: in farads, in henries, or as a
        coupling coefficient.
    q_at : float
        The frequency in hertz at which each Q, and each inductance, is stated.
    feeds : tuple of PortExtension
        Each port's cable: its `delay` in seconds, and at `q_at` its `phase` in radians and `loss` in nepers.
    sweep : Sweep
        The data that were fitted.
    rms, noise : float
        The complex rms error in S, and the part of it that is white noise.
    checks : tuple of Check
        Each check's value and limit, with "schematic against data" first.
    notes : tuple of str
        The wrong parts in words, then warnings and advice.

    Examples
    --------
    >>> import pathlib, synth, tempfile
    >>> f = np.linspace(1e6, 1e9, 50)
    >>> z = 50 + 2j * np.pi * f * 12e-9
    >>> sweep = synth.Sweep(f, ((z - 50) / (z + 50))[:, None, None])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "load.cir")
    ...     _ = path.write_text(".subckt load a\\nL1 a b 10n\\nR1 b 0 50\\n.ends\\n")
    ...     found = synth.refine(path, sweep)
    >>> [(part.name, round(part.value / part.nominal, 2), part.wrong) for part in found.parts]
    [('L1', 1.2, True), ('R1', 1.0, False)]
    """

    parts: tuple[FittedPart, ...]
    inseparable: tuple[dict[str, float], ...]
    strays: dict[str, float]
    q_at: float
    feeds: tuple[PortExtension, ...]
    sweep: Sweep = field(repr=False)
    rms: float
    noise: float
    checks: tuple[Check, ...]
    notes: tuple[Finding, ...]
    _fit: BenchFit = field(repr=False)
    _path: str = field(default="", repr=False)

    def response(self, frequency: ArrayLike) -> Array:
        """The fitted circuit's S-parameters without the cables, as (frequency, port, port)."""
        return self._fit.model.parts.at(self._fit.x, np.atleast_1d(np.asarray(frequency, float))).solved.s


def fit_of(refinement: Refinement) -> BenchFit:
    """The fit behind a result."""
    return refinement._fit


def netlist_path(refinement: Refinement) -> str:
    """The file that the schematic was read from."""
    return refinement._path
