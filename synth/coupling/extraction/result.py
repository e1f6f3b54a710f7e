"""What an extraction returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from synth.coupling.matrix import CouplingMatrix
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.ports import Feed, through_feeds
from synth.data.result import Result
from synth.data.sweep import Sweep

if TYPE_CHECKING:
    from synth.coupling.topology import Topology


@dataclass(frozen=True, eq=False)
class Extraction(Result):
    """A coupling matrix fitted to a sweep, behind one feed line on each port.

    `sweep` is the part of the data that was fitted, and `rms` the complex error over it. The first of
    `checks` is "matrix against data". `notes` are sentences for the user.
    """

    matrix: CouplingMatrix
    topology: Topology
    feeds: tuple[Feed, Feed]
    sweep: Sweep = field(repr=False)
    rms: float
    checks: tuple[Check, ...]
    notes: tuple[str, ...] = ()

    _view = "extraction"

    def response(self, frequency: ArrayLike) -> Array:
        """The model of the data: the matrix's S-parameters, seen through the feeds."""
        return through_feeds(self.matrix.response(frequency), self.feeds, frequency)
