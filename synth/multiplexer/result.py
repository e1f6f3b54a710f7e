"""What de-embedding returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from synth.coupling.matrix import CouplingMatrix
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.errors import InputError
from synth.data.result import CheckedResult
from synth.data.sweep import Sweep
from synth.estimation.port_extension import PortExtension, extend_ports
from synth.multiplexer.interconnection import waves


@dataclass(frozen=True, eq=False)
class Channel:
    """The filter on one port, counted from 1. Its source is that port, and its load the junction.

    `matrix.uncertainty` holds standard errors. Where one is infinite the data do not determine the entry,
    and its value is no measurement; the Q of such a resonator includes the junction's loss.
    `rms` is the complex error of the fit where this channel shows.
    """

    port: int
    matrix: CouplingMatrix
    topology: Topology
    rms: float


@dataclass(frozen=True, eq=False)
class Deembedding(CheckedResult):
    """Channel filters on a junction, behind one feed line on each port, fitted to `sweeps`.

    `channels` and `feeds` are in the order of the ports. `span` is the range of frequencies that was
    fitted, `rms` the complex error there, and `method` as it was asked for. `notes` are for the user.
    """

    channels: tuple[Channel, ...]
    common_port: int
    feeds: tuple[PortExtension, ...]
    sweeps: tuple[Sweep, ...] = field(repr=False)
    span: tuple[float, float]
    method: str
    rms: float
    checks: tuple[Check, ...]
    notes: tuple[str, ...]
    _junction: Callable[[Array], Array] = field(repr=False)  # With the common port first.
    _z0: tuple[float, ...] = field(repr=False)
    _sweep_ports: tuple[tuple[int, ...], ...] = field(repr=False)  # Where each sweep's ports lie, from 0.

    def response(self, frequency: ArrayLike, *, matrices: Sequence[CouplingMatrix] | None = None) -> Array:
        """The model of the data within `span`, as (frequency, port, port).

        With `matrices`, one for each channel, it is what those filters would give on the same junction.
        """
        points = np.atleast_1d(np.asarray(frequency, float))
        return extend_ports(bare_response(self, points, matrices), self.feeds, points)


def bare_response(
    result: Deembedding, frequency: Array, matrices: Sequence[CouplingMatrix] | None = None
) -> Array:
    """The multiplexer's S-parameters without its feeds."""
    chosen = [channel.matrix for channel in result.channels] if matrices is None else matrices
    if len(chosen) != len(result.channels):
        raise InputError(
            f"there are {len(chosen)} matrices", f"Give {len(result.channels)}: one for each channel."
        )
    order = np.argsort([result.common_port, *(channel.port for channel in result.channels)])
    s = waves(result._junction(frequency), [matrix.response(frequency) for matrix in chosen]).s
    return s[:, order][:, :, order]
