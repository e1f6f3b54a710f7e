"""What `tune` returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from synth.coupling.matrix import CouplingMatrix
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.result import CheckedResult
from synth.data.sweep import Sweep

if TYPE_CHECKING:
    from synth.extraction import Extraction
    from synth.tuning.aim import Aim


@dataclass(frozen=True)
class Deviation:
    """One entry against the target's. `between` names its nodes: twice the same for a resonator.

    `delta` is measured minus target in normalised units, and `error_hz` the same as a resonant frequency or a
    coupling bandwidth. Each has its standard error. Where the data do not determine the entry, the two
    differences are NaN and the standard errors infinite.
    """

    name: str
    between: tuple[str, str]
    delta: float
    uncertainty: float
    error_hz: float
    uncertainty_hz: float
    words: str


@dataclass(frozen=True)
class Move:
    """What to add to the position of a screw, in the log's unit; NaN where there is no advice.

    `entry` names the resonator or coupling that it mainly moves. `in_range` is false if the screw seems to
    stand, or to belong, outside the range that the log covers.
    """

    name: str
    entry: str
    move: float
    uncertainty: float
    unit: str
    in_range: bool


@dataclass(frozen=True)
class Step:
    """What to do to the screw or entry `name`, and the return loss in dB once all up to it is done."""

    name: str
    action: str
    reason: str
    return_loss: float


@dataclass(frozen=True, eq=False)
class Tuning(CheckedResult):
    """A filter against its target.

    `steps` are in the order in which they help most. There are none if the filter is `tuned`, or if one of
    the `checks` fails. Return losses are the least in the pass band, in dB. `close_call` says that another
    solution of the topology, with other advice, may be the true one.
    """

    tuned: bool
    return_loss: float
    target_return_loss: float
    steps: tuple[Step, ...]
    resonators: tuple[Deviation, ...]
    couplings: tuple[Deviation, ...]
    screws: tuple[Move, ...]
    close_call: bool
    matrix: CouplingMatrix = field(repr=False)
    target: CouplingMatrix = field(repr=False)
    sweep: Sweep = field(repr=False)
    checks: tuple[Check, ...]
    notes: tuple[str, ...]
    _aim: Aim = field(repr=False)
    _wanted: Callable[[Array], Array] = field(repr=False)  # What the target would give in the sweep's place.
    _fit: Extraction | None = field(repr=False)


@dataclass(frozen=True, eq=False)
class MultiplexerTuning(CheckedResult):
    """A multiplexer's `channels`, by the number of their outer port. Return losses are the common port's."""

    channels: dict[int, Tuning]
    sweep: Sweep = field(repr=False)
    checks: tuple[Check, ...]
    notes: tuple[str, ...]

    @property
    def tuned(self) -> bool:
        """Whether every channel is."""
        return all(channel.tuned for channel in self.channels.values())
