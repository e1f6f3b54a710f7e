"""A multiplexer's measurements, from one sweep of all its ports or from a two-port sweep for each channel."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from numbers import Integral

import numpy as np

from synth.data.errors import InputError
from synth.data.sweep import Network, Sweep, as_sweep
from synth.estimation.samples import measured
from synth.multiplexer.samples import Trace

MOST_CHANNELS = 8
_WAYS = "Give one sweep of all the ports, or for each channel a two-port sweep from the common port."


@dataclass(frozen=True, eq=False)
class Measurements:
    """Traces, in which the common port is 0. `ports` holds the user's number of each port, in that order.

    `sweep_ports` says for each sweep which of the user's ports, counted from 0, its own ports are.
    """

    sweeps: tuple[Sweep, ...]
    traces: tuple[Trace, ...]
    ports: tuple[int, ...]
    z0: tuple[float, ...]
    sweep_ports: tuple[tuple[int, ...], ...]

    def refusal(self, port: int, cause: str, cure: str) -> InputError:
        """An error about a channel, counted from 1, which names the file that holds it."""
        return self.sweeps[min(port, len(self.sweeps)) - 1].refusal(cause, cure)


def gather(data: Sweep | Network | Sequence[Sweep | Network], common_port: int) -> Measurements:
    """The traces of a sweep, or of several two-port sweeps, whose channels become ports 2, 3, …"""
    sweeps = tuple(
        map(as_sweep, data if isinstance(data, Sequence) and not isinstance(data, str) else [data])
    )
    _check_ports(sweeps, common_port)
    order = common_first(sweeps[0].ports, common_port)
    return _of_one(sweeps[0], order) if len(sweeps) == 1 else _of_several(sweeps, order)


def _check_ports(sweeps: tuple[Sweep, ...], common_port: int) -> None:
    if not sweeps:
        raise InputError("no sweep was given", _WAYS)
    for sweep in sweeps:
        if len(sweeps) > 1 and sweep.ports != 2:
            raise sweep.refusal(f"this {sweep.ports}-port sweep is not one channel of a multiplexer", _WAYS)
    first, count = sweeps[0], sum(sweep.ports - 1 for sweep in sweeps)
    if count < 2:
        cause = f"this {first.ports}-port sweep is not a multiplexer"
        raise first.refusal(cause, f"{_WAYS} For a single filter, use extract.")
    if count > MOST_CHANNELS:
        raise first.refusal(f"there are {count} channels", f"Give 2 to {MOST_CHANNELS}.")
    if not isinstance(common_port, Integral) or not 1 <= common_port <= first.ports:
        raise first.refusal(
            f"there is no port {common_port}", f"Give a --common-port from 1 to {first.ports}."
        )


def _of_one(sweep: Sweep, order: list[int]) -> Measurements:
    places, z0 = tuple(range(sweep.ports)), tuple(sweep.z0[order].tolist())
    return Measurements((sweep,), _traces(sweep, order, places), tuple(k + 1 for k in order), z0, (places,))


def _of_several(sweeps: tuple[Sweep, ...], order: list[int]) -> Measurements:
    common, outer = order
    for sweep in sweeps:
        if sweep.z0[common] != sweeps[0].z0[common]:
            cause = "the common port has another reference impedance than in the first sweep"
            raise sweep.refusal(cause, "Renormalise the sweeps to one impedance.")
    traces = tuple(trace for k, sweep in enumerate(sweeps, 1) for trace in _traces(sweep, order, (0, k)))
    z0 = (float(sweeps[0].z0[common]), *(float(sweep.z0[outer]) for sweep in sweeps))
    places = tuple((k, 0) if common else (0, k) for k in range(1, len(z0)))
    return Measurements(sweeps, traces, tuple(range(1, len(z0) + 1)), z0, places)


def common_first(count: int, common_port: int) -> list[int]:
    """The indices of the ports, with the common one moved to the front."""
    return [common_port - 1, *(k for k in range(count) if k != common_port - 1)]


def _traces(sweep: Sweep, order: list[int], names: Sequence[int]) -> tuple[Trace, ...]:
    """Each entry that holds data; the mean of both directions, where both were measured."""
    present, above, traces = measured(sweep), sweep.frequency > 0, []
    for (column, j), (row, i) in combinations_with_replacement(zip(names, order, strict=True), 2):
        ways = [sweep.s[above, a, b] for a, b in {(i, j), (j, i)} if present[a, b]]
        if ways:
            traces.append(Trace(row, column, sweep.frequency[above], np.array(ways)))
        elif column in (0, row):
            raise sweep.refusal(
                f"S{i + 1}{j + 1} is zero throughout",
                "Measure each port's reflection and its path to the common port; check --common-port.",
            )
    return tuple(traces)
