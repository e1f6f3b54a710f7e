"""What de-embedding returns: each channel's filter, and the model of the whole multiplexer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from synth.coupling.matrix import CouplingMatrix
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.errors import refusal
from synth.data.findings import Finding
from synth.data.result import CheckedResult
from synth.data.sweep import Sweep
from synth.estimation.mismatch import with_mismatch
from synth.estimation.port_extension import PortExtension, extend_ports
from synth.multiplexer.model import waves


@dataclass(frozen=True, eq=False)
class Channel:
    """The filter on one port, counted from 1. Its source is that port, and its load the junction.

    `matrix.uncertainty` holds standard errors. Where one is infinite the data do not determine the value,
    which is then no measurement; the Q of such a resonator includes the junction's loss. `rms` is the
    complex error of the fit in the S-parameters that show this channel.
    """

    port: int
    matrix: CouplingMatrix
    topology: Topology
    rms: float


@dataclass(frozen=True, eq=False)
class Deembedding(CheckedResult):
    """Channel filters on a junction, behind an extension on each port, as `deembed` fitted them.

    Attributes
    ----------
    channels : tuple
        One for each channel, in the order of the ports. Each has its `port`, counted from 1, its `topology`,
        the `rms` error of its S-parameters, and its `matrix`, whose source is that port and whose load is the
        junction. Where `matrix.uncertainty` is infinite, the value is assumed and not measured.
    common_port : int
        The port that all channels share, counted from 1.
    feeds : tuple
        Each port's extension, in the order of the ports: its one-way `phase` in radians, `delay` in seconds
        and `loss` in nepers.
    sweeps : tuple of Sweep
        The data.
    span : tuple of float
        The lowest and the highest frequency that were fitted, in hertz.
    method : str
        "joint" or "interpolation".
    rms : float
        The complex rms error of the model against the fitted data, noise included.
    checks : tuple
        Each channel's error beside its limit and, if those pass, the checks of the orders, of the
        stopbands in dB, and of the port extensions.
    notes : tuple of str
        What is undetermined, and what else limits the answer.

    Examples
    --------
    >>> import synth
    >>> from synth.multiplexer.example import example_diplexer, example_targets
    >>> found = synth.deembed(example_diplexer(), target=example_targets())
    >>> found.passed, [channel.port for channel in found.channels], found.response(1.92e9).shape
    (True, [2, 3], (1, 3, 3))
    """

    channels: tuple[Channel, ...]
    common_port: int
    feeds: tuple[PortExtension, ...]
    sweeps: tuple[Sweep, ...] = field(repr=False)
    span: tuple[float, float]
    method: str
    rms: float
    checks: tuple[Check, ...]
    notes: tuple[Finding, ...]
    _junction: Callable[[Array], Array] = field(repr=False)  # Its S over frequency, the common port first.
    _mismatch: Array = field(repr=False)  # As (port, term), with no terms if none was fitted.
    _z0: tuple[float, ...] = field(repr=False)
    _sweep_ports: tuple[tuple[int, ...], ...] = field(repr=False)  # Where each sweep's ports lie, from 0.

    def response(self, frequency: ArrayLike, *, matrices: Sequence[CouplingMatrix] | None = None) -> Array:
        """The model of the data, with the port extensions and any mismatch.

        Parameters
        ----------
        frequency : array_like
            In hertz, within `span`.
        matrices : sequence of CouplingMatrix, optional
            Other filters to put on the same junction, one for each channel.

        Returns
        -------
        numpy.ndarray
            The S-parameters, as (frequency, port, port).
        """
        points = np.atleast_1d(np.asarray(frequency, float))
        return with_mismatch(
            extend_ports(bare_response(self, points, matrices), self.feeds, points), self._mismatch
        )


def bare_response(
    result: Deembedding, frequency: Array, matrices: Sequence[CouplingMatrix] | None = None
) -> Array:
    """The multiplexer's S-parameters without its port extensions."""
    chosen = [channel.matrix for channel in result.channels] if matrices is None else matrices
    if len(chosen) != len(result.channels):
        raise refusal(
            "wrong-matrix-count",
            "there are {given} matrices",
            "Give {channels}: one for each channel.",
            given=len(chosen),
            channels=len(result.channels),
        )
    order = np.argsort([result.common_port, *(channel.port for channel in result.channels)])
    s = waves(result._junction(frequency), [matrix.response(frequency) for matrix in chosen]).s
    return s[:, order][:, :, order]
