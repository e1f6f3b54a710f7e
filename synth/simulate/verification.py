"""The verification of a circuit: its written netlist, simulated by SPICE, against two independent answers.

SPICE against the nodal solver shows that the netlist says what the graph says. The graph against the model
that it was made from shows that the circuit is the right one. The two errors are reported apart.
"""

from dataclasses import dataclass, field

import numpy as np

from exporters.rendering import formats, render
from synth.circuit.graph import Circuit
from synth.data.arrays import Array, spread
from synth.data.check import NO_ADVICE, Check
from synth.data.findings import Finding
from synth.data.result import CheckedResult
from synth.data.sweep import Sweep
from synth.estimation.port_extension import PortExtension
from synth.simulate.nodal import solve, stability
from synth.simulate.portability import operating_point
from synth.simulate.spice import simulate

_SPICE_LIMIT = 1e-6  # Two solvers of the same equations usually agree to 1e-9.
_FLOATING_POINTS = 9  # An element that is left on node 0 shows at any frequency, so a few serve.
LARGEST_ERROR = "largest |ΔS|"  # How these checks measure an error.


@dataclass(frozen=True, eq=False)
class Verification(CheckedResult):
    """A netlist's response in SPICE, beside the response that it should have. `verify` returns one.

    Attributes
    ----------
    netlist : str
        The text that was simulated. A user's netlist is flattened, and its expressions are evaluated.
    engine : str
        The name and version of the SPICE engine.
    simulated : Sweep
        SPICE's response, without port extensions.
    reference : Sweep
        The response that it was compared with, at the same frequencies.
    checks : tuple
        Each check's value and limit. `passed` is true if all hold.
    feeds : tuple
        The port extension that was fitted to each port, if any were. Each has a `phase` in radians at its
        `reference` frequency in hertz, a `delay` in seconds, a `curvature` in radians per hertz squared, and
        a `loss` in nepers.
    notes : tuple of str
        Warnings, and anything that was left out of the comparison.

    Examples
    --------
    >>> import pathlib, synth, tempfile
    >>> matrix = synth.design(order=3, return_loss=20, f0=1e9, bw=1e7)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "filter.cir")
    ...     _ = path.write_text(synth.export(matrix, "spice"))
    ...     verification = synth.verify(path, matrix.to_network())
    >>> verification.passed, verification.checks[0].name
    (True, 'SPICE against data')
    """

    netlist: str = field(repr=False)
    engine: str
    simulated: Sweep = field(repr=False)
    reference: Sweep = field(repr=False)
    checks: tuple[Check, ...]
    feeds: tuple[PortExtension, ...] = ()
    notes: tuple[Finding, ...] = ()
    _path: str = field(default="", repr=False)
    _mismatch: Array | None = field(default=None, repr=False)


def netlist_path(verification: Verification) -> str:
    """The file that a netlist was read from; empty for one that was written here."""
    return verification._path


def port_mismatch(verification: Verification) -> Array | None:
    """The terms of the ports' mismatch, as (port, term), if that was fitted."""
    return verification._mismatch


def check_engine(simulated: Array, own: Array, limit: float = _SPICE_LIMIT) -> Check:
    """Whether SPICE's S-parameters are those of the nodal solver."""
    advice = Finding(
        "engine-disagrees",
        "SPICE and the built-in nodal solver give different responses for this netlist.",
        "Try another engine, by setting the environment variable SYNTH_ENGINE.",
    )
    return Check("SPICE against nodal solve", _largest(simulated - own), limit, LARGEST_ERROR, advice)


def verify_circuit(
    circuit: Circuit,
    frequency: Array,
    expected: Array,
    *,
    limit: float,
    against: str = "model",
    advice: Finding = NO_ADVICE,
) -> Verification:
    """Write a circuit as a netlist, simulate that text, and check its response and its stability.

    The circuit must come within `limit` of the `expected` S-parameters of its model, which `against` names.
    `advice` is for when it does not. The frequencies rise and are positive; evenly spaced ones are fastest.
    """
    netlist = formats()["circuit/spice"].render(circuit=circuit)
    simulated, engine = simulate(netlist, frequency, circuit.graph["z0"])
    own = solve(circuit, frequency)
    checks = [
        check_engine(simulated.s, own),
        Check(f"circuit against {against}", _largest(own - expected), limit, LARGEST_ERROR, advice),
        operating_point(circuit),
    ]
    notes: tuple[Finding, ...] = ()
    if circuit.graph["ac_only"]:
        notes = (Finding("ac-only", "The netlist is good for AC analysis only; its header says why."),)
    elif growth := stability(circuit):
        checks.append(growth)
    else:
        cause = "Stability was not checked: the circuit's lines give it infinitely many poles."
        notes = (Finding("stability-unchecked", cause),)
    reference = Sweep(frequency, expected, simulated.z0)
    return Verification(
        netlist, engine, simulated, reference, tuple(checks), notes=(*circuit.graph["cautions"], *notes)
    )


def check_reference_pin(circuit: Circuit, grounded: Sweep) -> Check:
    """Whether the netlist keeps its `grounded` response while its reference pin rides on another voltage."""
    chosen, name = spread(len(grounded.frequency), _FLOATING_POINTS), f"{circuit.graph['name']}_floating"
    netlist = render("parts/floating.j2", circuit=circuit, name=name)
    floating, _ = simulate(netlist, grounded.frequency[chosen], circuit.graph["z0"], name=name)
    advice = Finding(
        "reference-does-not-float",
        "The response changes with the voltage on the reference pin.",
        "Connect that pin to node 0.",
    )
    error = _largest(floating.s - grounded.s[chosen])
    return Check("floating reference pin", error, _SPICE_LIMIT, LARGEST_ERROR, advice)


def _largest(error: Array) -> float:
    return float(np.abs(error).max())
