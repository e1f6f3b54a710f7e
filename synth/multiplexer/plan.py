"""What is known of each channel before the data: its port, band, topology and design."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from synth.coupling.design import design
from synth.coupling.matrix import CouplingMatrix, as_matrix
from synth.coupling.rotations import normalise_signs, rotate_to
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.band import Band
from synth.data.errors import InputError

MOST_RESONATORS = 20  # In one channel. The time of a fit grows as the cube of the unknowns.
_RETURN_LOSS = 20  # dB, of the Chebyshev filter that stands in for a design.
_ROUNDING = 1e-9  # What a rotation leaves where a coupling is meant to be zero.
_SAME_BAND = 1e-6  # A band typed to seven digits is the target's.


@dataclass(frozen=True, eq=False)
class Plan:
    """One channel. `guess` is its design if it is `designed`, and otherwise a Chebyshev filter."""

    port: int
    topology: Topology
    guess: CouplingMatrix
    designed: bool

    @property
    def band(self) -> Band:
        """The channel's pass band."""
        return self.guess.band

    @cached_property
    def inner(self) -> Array:
        """Which nodes are the junction, or are coupled to it."""
        nodes = self.topology.allowed[-1].copy()
        nodes[-1] = True
        return nodes

    @cached_property
    def hidden(self) -> Array:
        """The entries that an unknown junction hides: it can add any constant among the `inner` nodes."""
        return np.outer(self.inner, self.inner) & self.topology.allowed


def plan_channels(ports: Sequence[int], **given: Any) -> list[Plan]:
    """A plan for each port. Each of order, f0, bw, topology and target is one value, or one for each."""
    columns = {name: _for_each(value, name, len(ports)) for name, value in given.items()}
    plans = []
    for k, port in enumerate(ports):
        try:
            plans.append(_plan(port, **{name: values[k] for name, values in columns.items()}))
        except InputError as error:
            raise InputError(f"for port {port}, {error.cause}", error.cure) from None
    return plans


def _for_each(value: Any, name: str, count: int) -> list[Any]:
    listed = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)
    values = list(value) if listed else [value]
    shared = value is None or name not in ("f0", "target")
    if len(values) != count and not (shared and len(values) == 1):
        raise InputError(
            f"the multiplexer has {count} channels, and --{name} gives {len(values)}",
            f"Give one for each channel, in the order of the ports{', or one for all' * shared}.",
        )
    return values * (count // len(values))


def _plan(port: int, order: Any, f0: Any, bw: Any, topology: Any, target: Any) -> Plan:
    if target is not None:
        target = as_matrix(target)
        _check_target(target, order, f0, bw)
        order = target.order
    elif order is None or f0 is None or bw is None:
        raise InputError("the order or the band is missing", "Give --order, --f0 and --bw, or --target.")
    if not isinstance(order, Integral) or not 2 <= int(order) <= MOST_RESONATORS:
        raise InputError(f"the order is {order}", f"A channel has 2 to {MOST_RESONATORS} resonators.")
    if target is None:
        return chebyshev_plan(port, _topology(topology or "folded", int(order)), f0, bw)
    shape = _topology(
        Topology.from_mask(abs(target.values) > _ROUNDING) if topology is None else topology, target.order
    )
    if abs(target.values[~shape.allowed]).max() > _ROUNDING:
        raise InputError(f"the target has entries outside the topology {shape}", "Leave out --topology.")
    return Plan(
        port,
        shape,
        _with_values(target, normalise_signs(target.values * shape.allowed, shape)),
        designed=True,
    )


def _check_target(target: CouplingMatrix, order: Any, f0: Any, bw: Any) -> None:
    for name, given in (("order", order), ("f0", f0), ("bw", bw)):
        if given is not None and not np.isclose(given, own := getattr(target, name), rtol=_SAME_BAND):
            raise InputError(f"the target has {name} = {own:.10g}, not {given:.10g}", f"Leave out --{name}.")


def _topology(spec: str | Topology, order: int) -> Topology:
    """The named topology. A folded channel meets the junction through its last resonator alone."""
    shape = Topology.parse(spec, order)
    if isinstance(spec, str) and spec.strip().lower() == "folded":
        return Topology(order, tuple((i, j) for i, j in shape.couplings if j <= order or i == order))
    return shape


def chebyshev_plan(port: int, topology: Topology, f0: float, bw: float) -> Plan:
    """The plan of a channel without a design: a Chebyshev filter, as near as its topology allows."""
    guess: CouplingMatrix = design(order=topology.order, return_loss=_RETURN_LOSS, f0=f0, bw=bw)
    if guess.values[~topology.allowed].any():
        guess = _with_values(guess, rotate_to(guess.values, topology) * topology.allowed)
    return Plan(port, topology, guess, designed=False)


def _with_values(matrix: CouplingMatrix, values: Array) -> CouplingMatrix:
    signs = np.where(values * matrix.values < 0, -1, 1)
    return CouplingMatrix(
        values, matrix.f0, matrix.bw, unloaded_q=matrix.unloaded_q, slope=matrix.slope * signs
    )
