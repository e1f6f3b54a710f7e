"""Any netlist, checked against a sweep."""

import numpy as np

from synth.circuit.parsing import parse_circuit
from synth.data.arrays import Array, rms, spread
from synth.data.check import Check
from synth.data.errors import InputError, SimulationError
from synth.data.limits import check_limit
from synth.data.sweep import Network, Sweep, as_sweep
from synth.data.text import FilePath
from synth.data.wording import format_quantity
from synth.estimation.port_extension import PortExtension, extend_ports
from synth.files.netlists import read_netlist
from synth.simulate.alignment import fit_extensions
from synth.simulate.nodal import stability
from synth.simulate.spice import simulate
from synth.simulate.verification import Verification

_MAX_POINTS = 2001
_MIN_POINTS_FOR_FEEDS = 10  # With fewer, four free terms on each port could explain anything.
_NOTABLE_LOSS = 0.06  # Nepers, about 0.5 dB.


def verify(
    netlist: FilePath,
    sweep: Sweep | Network,
    *,
    limit: float = 0.02,
    fit_ports: bool = True,
    subcircuit: str | None = None,
) -> Verification:
    """Simulate the subcircuit in a netlist file, and compare it with a sweep.

    The subcircuit has one pin for each port, referred to node 0. It passes if the complex rms error is at
    most `limit`, and no mode grows. With `fit_ports`, each port is first allowed a quadratic phase and a
    constant loss, as a cable would add. A netlist written by this package is compared over the span that
    its header states.
    """
    check_limit(limit)
    data, circuit = as_sweep(sweep), read_netlist(netlist, subcircuit=subcircuit)
    if len(circuit.pins) != data.ports:
        cause = f"the subcircuit has {len(circuit.pins)} pins, but the sweep has {data.ports} ports"
        raise InputError(cause, "Give it one pin for each port, referred to node 0.", path=netlist)
    chosen, notes = _points(data, circuit.span)
    reference = Sweep(data.frequency[chosen], data.s[chosen], data.z0, data.source)
    frequency, z0 = reference.frequency, data.z0.tolist()
    simulated, engine = _simulate(netlist, circuit.text, circuit.name, frequency, z0)
    feeds: tuple[PortExtension, ...] = ()
    if fit_ports and len(frequency) >= _MIN_POINTS_FOR_FEEDS:
        feeds = fit_extensions(frequency, simulated.s, reference.s)
        if max(abs(feed.loss) for feed in feeds) > _NOTABLE_LOSS:
            notes.append(
                "A port needed over 0.5 dB of loss or gain. If no cable explains it, use --no-fit-ports."
            )
    error = rms((extend_ports(simulated.s, feeds, frequency) if feeds else simulated.s) - reference.s)
    advice = "The netlist is not this measurement. Check its element values and the order of its pins."
    checks = [Check("SPICE against data", error, limit, "rms |ΔS|", advice)]
    graph = parse_circuit(circuit, z0, (frequency[0], frequency[-1]))
    if graph is not None and (growth := stability(graph)):
        checks.append(growth)
    else:
        notes.append("Stability was not checked: that needs a flat circuit of R, L, C, K, G and E elements.")
    return Verification(
        circuit.text, engine, simulated, reference, tuple(checks), feeds, (*data.notes, *notes)
    )


def _simulate(path: FilePath, text: str, name: str, frequency: Array, z0: list[float]) -> tuple[Sweep, str]:
    try:
        return simulate(text, frequency, z0, name=name)
    except SimulationError as error:
        raise SimulationError(f"{path}: {error}") from error


def _points(data: Sweep, span: tuple[float, float] | None) -> tuple[Array, list[str]]:
    """The indices of the points to compare, and what to tell the user about those left out."""
    low, high = span or (0, np.inf)
    inside = np.flatnonzero((data.frequency > 0) & (data.frequency >= low) & (data.frequency <= high))
    modelled = " to ".join(format_quantity(edge, "Hz") for edge in (low, high))
    if not len(inside):
        raise data.refusal(f"no point lies in the netlist's span, {modelled}", "Give this circuit's sweep.")
    chosen = inside[spread(len(inside), _MAX_POINTS)]
    notes = [f"The netlist models {modelled}, so only that span is compared."]
    return chosen, notes if span and len(inside) < np.count_nonzero(data.frequency) else []
