"""What is known of each channel before the data: its port, band, topology and design.

The bands also decide which data are fitted. A coupling matrix is a narrow-band model, so each channel has a
window around its band, and an S-parameter counts only inside the windows of the channels that it passes.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from synth.coupling.design import design
from synth.coupling.matrix import CouplingMatrix, as_matrix
from synth.coupling.rotations import normalise_signs, rotate_to
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.band import Band
from synth.data.errors import InputError, refusal
from synth.data.findings import Call
from synth.estimation.samples import Trace, Traces

MOST_RESONATORS = 20  # In one channel. The time of a fit grows as the cube of the number of unknowns.
WINDOW = 3.0  # A coupling matrix describes a real filter for |Ω| up to about this.
RETURN_LOSS = 20  # In dB, of the Chebyshev filter that stands in for a design: a usual specification.

_ROUNDING = 1e-9  # A rotation leaves less than this where a coupling is meant to be zero.
_SAME_BAND = 1e-6  # A relative difference this small is a target's own band, typed to seven digits.


class Survey(NamedTuple):
    """A channel's likely `order`, its centre `f0` and its equiripple bandwidth `bw`."""

    order: int
    f0: float
    bw: float


@dataclass(frozen=True, eq=False)
class Plan:
    """One channel. Its `nominal` filter is its design if it is `designed`, and otherwise a Chebyshev filter.

    A `canonical` topology is the folded form, asked for as such. Any stray coupling can be rotated into it.
    """

    port: int
    topology: Topology
    nominal: CouplingMatrix
    designed: bool
    canonical: bool = False

    @property
    def band(self) -> Band:
        """The channel's passband."""
        return self.nominal.band

    @property
    def order(self) -> int:
        """The number of resonators."""
        return self.topology.order

    @cached_property
    def inner(self) -> Array:
        """Which nodes are the junction, or are coupled to it."""
        nodes = self.topology.allowed[-1].copy()
        nodes[-1] = True
        return nodes

    @cached_property
    def hidden(self) -> Array:
        """The couplings that an unknown junction hides: it can add any constant among the `inner` nodes."""
        return np.outer(self.inner, self.inner) & self.topology.allowed

    @cached_property
    def strays(self) -> Array:
        """The couplings outside the topology that a built filter has: those past one resonator, or two."""
        apart = abs(np.subtract(*np.indices(self.topology.allowed.shape)))
        near = (apart == 2) | np.pad(apart[1:-1, 1:-1] == 3, 1)
        return near & ~self.topology.allowed & (not self.canonical)


def plan_channels(
    ports: Sequence[int], survey: Callable[[int, int | None], Survey], **given: Any
) -> list[Plan]:
    """A plan for each port. Each of order, f0, bw, topology and target is one value, or one for each.

    What is left out comes from the `survey` of that channel, which is counted from 1, and given any order.
    """
    columns = {name: _for_each(value, name, len(ports)) for name, value in given.items()}
    all_designed = all(target is not None for target in columns["target"])
    plans = []
    for k, port in enumerate(ports):
        own = {name: values[k] for name, values in columns.items()}
        missing = [name for name in Survey._fields if own[name] is None and own["target"] is None]
        if missing:
            seen = survey(k + 1, own["order"] if own["order"] in range(2, MOST_RESONATORS + 1) else None)
            seen = seen._replace(order=_nearest_order(seen.order, own["topology"]))
            own |= {name: getattr(seen, name) for name in missing}
        try:
            plans.append(_plan(port, **own))
        except InputError as error:
            # One channel's cure suits the whole call only if it leaves an argument to the targets.
            found = error.finding
            cures = [x for x in found.cures if all_designed and all(v is None for v in x.arguments.values())]
            raise InputError(found.with_cures(*cures).about(f"for port {port}", port=port)) from None
    return plans


def chebyshev_plan(port: int, topology: Topology, f0: float, bw: float, *, canonical: bool = False) -> Plan:
    """The plan of a channel without a design: a Chebyshev filter, as near as its topology allows."""
    nominal: CouplingMatrix = design(order=topology.order, return_loss=RETURN_LOSS, f0=f0, bw=bw)
    if nominal.values[~topology.allowed].any():
        nominal = _with_values(nominal, rotate_to(nominal.values, topology) * topology.allowed)
    return Plan(port, topology, nominal, designed=False, canonical=canonical)


def in_windows(traces: Sequence[Trace], bands: Sequence[Band]) -> Traces:
    """The points in the windows of all the channels that a trace passes; for S11, in that of any channel."""
    kept = []
    for trace in traces:
        inside = np.array([abs(band.lowpass(trace.frequency)) <= WINDOW for band in bands])
        passed = [port - 1 for port in (trace.row, trace.column) if port]
        chosen = inside[passed].all(axis=0) if passed else inside.any(axis=0)
        kept += [trace.take(np.flatnonzero(chosen))] if chosen.any() else []
    low, high = float(min(x.frequency[0] for x in kept)), float(max(x.frequency[-1] for x in kept))
    return Traces(tuple(kept), len(bands) + 1, (low + high) / 2, (high - low) / 2)


def thinned(samples: Traces, bands: Sequence[Band], most: int) -> Traces:
    """The samples at no more than about `most` frequencies in each channel's window."""
    steps, centres = np.array([(WINDOW * band.bw / most, band.f0) for band in bands]).T
    nearest = np.argmin(abs(samples.frequency[:, None] - centres) / steps, axis=1)
    return samples.thinned(np.cumsum(np.diff(samples.frequency, prepend=0) / steps[nearest]))


def _for_each(value: Any, name: str, count: int) -> list[Any]:
    """An argument's value for each channel. One value serves for all, but for the centres and the targets."""
    listed = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)
    values = list(value) if listed else [value]
    shared = value is None or name not in ("f0", "target")
    if len(values) != count and not (shared and len(values) == 1):
        argument = {
            "order": "{arg.order}",
            "f0": "{arg.f0}",
            "bw": "{arg.bw}",
            "topology": "{arg.topology}",
            "target": "{arg.target}",
        }
        raise refusal(
            "not-one-for-each-channel",
            "the multiplexer has {channels} channels, and " + argument[name] + " gives {given}",
            "Give one for each channel, in the order of the ports" + (", or one for all." if shared else "."),
            channels=count,
            given=len(values),
            argument=name,
        )
    return values * (count // len(values))


def _nearest_order(order: int, topology: str | Topology | None) -> int:
    """The nearest order that a topology allows; or the same, for its refusal to say what is wrong."""
    for other in sorted(range(2, MOST_RESONATORS + 1), key=lambda other: abs(other - order)):
        with suppress(InputError):
            return Topology.parse(topology or "folded", other).order
    return order


def _plan(port: int, order: Any, f0: Any, bw: Any, topology: Any, target: Any = None) -> Plan:
    if target is not None:
        target = as_matrix(target)
        _check_against_target(target, order=order, f0=f0, bw=bw)
        order = target.order
    if not isinstance(order, Integral) or not 2 <= int(order) <= MOST_RESONATORS:
        cause, advice = "the order is {order}", "A channel has 2 to {most} resonators."
        raise refusal("bad-channel-order", cause, advice, order=order, most=MOST_RESONATORS)
    if target is not None:
        return _designed_plan(port, target, topology)
    spec = topology or "folded"
    return chebyshev_plan(port, _topology(spec, int(order)), f0, bw, canonical=_is_folded(spec))


def _check_against_target(target: CouplingMatrix, **given: Any) -> None:
    advice = {"order": "Leave out {arg.order}.", "f0": "Leave out {arg.f0}.", "bw": "Leave out {arg.bw}."}
    for name, value in given.items():
        if value is not None and not np.isclose(value, getattr(target, name), rtol=_SAME_BAND):
            raise refusal(
                "contradicts-target",
                "the target has {argument} = {own:.10g}, not {given:.10g}",
                advice[name],
                Call(**{name: None}),
                argument=name,
                own=getattr(target, name),
                given=value,
            )


def _designed_plan(port: int, target: CouplingMatrix, spec: str | Topology | None) -> Plan:
    own = abs(target.values) > _ROUNDING
    topology = _topology(Topology.from_mask(own) if spec is None else spec, target.order)
    if own[~topology.allowed].any():
        raise refusal(
            "target-outside-topology",
            "the target has couplings outside the topology {topology}",
            "Leave out {arg.topology}.",
            Call(topology=None),
            topology=str(topology),
        )
    values = normalise_signs(target.values * topology.allowed, topology)
    return Plan(port, topology, _with_values(target, values), designed=True)


def _topology(spec: str | Topology, order: int) -> Topology:
    """The named topology. A folded channel meets the junction through its last resonator alone."""
    topology = Topology.parse(spec, order)
    if _is_folded(spec):
        return Topology(order, tuple((i, j) for i, j in topology.couplings if j <= order or i == order))
    return topology


def _is_folded(spec: str | Topology) -> bool:
    return isinstance(spec, str) and spec.strip().lower() == "folded"


def _with_values(matrix: CouplingMatrix, values: Array) -> CouplingMatrix:
    """A matrix with other couplings. Where one changes its sign, so does its dispersion."""
    signs = np.where(values * matrix.values < 0, -1, 1)
    return CouplingMatrix(
        values, matrix.f0, matrix.bw, unloaded_q=matrix.unloaded_q, slope=matrix.slope * signs
    )
