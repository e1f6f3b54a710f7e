"""The proof of a circuit: its written netlist, simulated by SPICE, against two independent answers."""

from dataclasses import dataclass, field

import numpy as np

from exporters.rendering import formats
from synth.circuit.graph import Circuit
from synth.data.arrays import Array
from synth.data.check import NO_ADVICE, Check
from synth.data.findings import Finding
from synth.data.result import CheckedResult
from synth.data.sweep import Sweep
from synth.estimation.port_extension import PortExtension
from synth.simulate.nodal import solve, stability
from synth.simulate.spice import simulate

_SPICE_LIMIT = 1e-6  # Two solvers of the same equations usually agree to 1e-9.
LARGEST_ERROR = "largest |ΔS|"


@dataclass(frozen=True, eq=False)
class Verification(CheckedResult):
    """What SPICE made of a netlist: its response `simulated`, beside the `reference` that it should match.

    `feeds` are the port phases and losses that were allowed in the comparison, if any.
    """

    netlist: str = field(repr=False)
    engine: str
    simulated: Sweep = field(repr=False)
    reference: Sweep = field(repr=False)
    checks: tuple[Check, ...]
    feeds: tuple[PortExtension, ...] = ()
    notes: tuple[Finding, ...] = ()


def verify_circuit(
    circuit: Circuit,
    frequency: Array,
    expected: Array,
    *,
    limit: float,
    against: str = "model",
    advice: Finding = NO_ADVICE,
) -> Verification:
    """Write a circuit as a netlist, simulate that text, and report the errors apart.

    They are SPICE against the nodal solve of the graph, the circuit against the `expected` S-parameters
    of the model that it was made from, and the growth of its least damped mode. The frequencies rise and
    are positive; evenly spaced ones are the fastest.
    """
    netlist = formats()["circuit/spice"].render(circuit=circuit)
    simulated, engine = simulate(netlist, frequency, circuit.graph["z0"])
    own = solve(circuit, frequency)
    disagreement = "The engine reads the netlist differently; try another with SYNTH_ENGINE."
    checks = [
        Check(
            "SPICE against nodal solve",
            _largest(simulated.s - own),
            _SPICE_LIMIT,
            LARGEST_ERROR,
            disagreement,
        ),
        Check(f"circuit against {against}", _largest(own - expected), limit, LARGEST_ERROR, advice),
    ]
    notes: tuple[str, ...] = ()
    if circuit.graph["ac_only"]:
        notes = ("The netlist is good for AC analysis only; its header says why.",)
    elif growth := stability(circuit):
        checks.append(growth)
    else:
        notes = ("Stability was not checked: the circuit's lines give it infinitely many poles.",)
    reference = Sweep(frequency, expected, simulated.z0)
    return Verification(netlist, engine, simulated, reference, tuple(checks), notes=notes)


def _largest(error: Array) -> float:
    return float(np.abs(error).max())
