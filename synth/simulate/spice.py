"""The S-parameters of a netlist's text, from the first SPICE engine that can run it."""

import os
from collections.abc import Sequence

import numpy as np

from exporters.rendering import render
from synth.data.arrays import Array
from synth.data.errors import SimulationError
from synth.data.limits import check_choice
from synth.data.sweep import Sweep
from synth.simulate.engines import ENGINES, Engine, Run

_EVEN = 1e-14  # The relative error in frequency up to which points count as evenly spaced.
_COPIES = 2  # Ports driven in one deck; more copies of a large circuit make SPICE's ordering slow.


def simulate(
    netlist: str, frequency: Array, z0: Sequence[float], *, name: str = "filter", engine: str | None = None
) -> tuple[Sweep, str]:
    """The response of the subcircuit `name` at rising, positive frequencies, and the engine that gave it.

    `engine`, or else the environment variable SYNTH_ENGINE, restricts the choice to one engine.
    """
    wanted = engine or os.environ.get("SYNTH_ENGINE")
    if wanted:
        check_choice(wanted, ENGINES, "a SPICE engine")
    failures = []
    for candidate in [ENGINES[wanted]] if wanted else ENGINES.values():
        if description := candidate.describe():
            try:
                s = _scattering(candidate, netlist, name, frequency, z0)
                return Sweep(frequency, s, np.array(z0)), description
            except SimulationError as error:
                failures.append(f"{description} could not simulate the netlist: {error}")
    missing = f"The SPICE engine {wanted} was not found." if wanted else "No SPICE engine was found."
    raise SimulationError(failures[0] if failures else f"{missing} Install ngspice.")


def engines_found() -> list[str]:
    """The engines on this machine, in order of preference."""
    return list(filter(None, (engine.describe() for engine in ENGINES.values())))


def _scattering(engine: Engine, netlist: str, name: str, frequency: Array, z0: Sequence[float]) -> Array:
    ports, runs, columns = range(1, len(z0) + 1), _runs(frequency), []
    for first in range(0, len(ports), _COPIES):
        driven = ports[first : first + _COPIES]
        nets = [f"s{i}_{j}" for j in driven for i in ports]
        probes = [f"v({net})" for net in nets]
        deck = render("parts/deck.j2", netlist=netlist, name=name, z0=z0, driven=driven, probes=probes)
        table = engine.run(deck, runs, nets)
        if len(table) != len(frequency) or not np.allclose(table[:, 0].real, frequency, rtol=1e-9, atol=0):
            raise SimulationError("it stopped before the last frequency")
        if not np.isfinite(table).all():
            raise SimulationError("the circuit's equations are singular")
        columns.append(table[:, 1:])
    voltages = np.hstack(columns).reshape(-1, len(z0), len(z0)).transpose(0, 2, 1)
    return voltages * np.sqrt(np.outer(np.reciprocal(z0, dtype=float), z0)) - np.eye(len(z0))


def _runs(frequency: Array) -> list[Run]:
    """The frequencies as few AC analyses. None has two points, of which ngspice would give only one."""
    even = np.linspace(frequency[0], frequency[-1], len(frequency))
    if len(frequency) != 2 and np.allclose(frequency, even, rtol=_EVEN, atol=0):
        return [Run(len(frequency), float(frequency[0]), float(frequency[-1]))]
    return [run for half in np.array_split(frequency, 2) for run in _runs(half)]
