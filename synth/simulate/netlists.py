"""`verify`: any netlist, simulated by SPICE and compared with a measured sweep.

A measurement sees the circuit through cables, so a port extension with the gain gᵢ is first fitted to each
port. The error is then the complex rms of

    gᵢ gⱼ Sᵢⱼ(SPICE) − Sᵢⱼ(data).
"""

from dataclasses import dataclass

import numpy as np

from synth.circuit.parsing import parse_circuit
from synth.data.arrays import Array, rms, spread
from synth.data.check import Check
from synth.data.errors import SimulationError, refusal
from synth.data.findings import Call, Finding, as_findings
from synth.data.limits import check_limit
from synth.data.sweep import Network, Sweep, as_sweep
from synth.data.text import FilePath
from synth.estimation.model import Derivatives, Fit, Model
from synth.estimation.port_extension import PHASE, SLOPE, TERMS, PortExtension, extend_ports, scan_delay
from synth.estimation.samples import Grid
from synth.files.netlists import read_netlist
from synth.simulate.nodal import stability
from synth.simulate.spice import simulate
from synth.simulate.verification import Verification

_MAX_POINTS = 2001  # A longer sweep is thinned, which bounds SPICE's time.
_MIN_POINTS_FOR_EXTENSIONS = 10  # With fewer, four free terms on each port could explain anything.
_NOTABLE_LOSS = 0.06  # Nepers, about 0.5 dB. A port extension with more may be hiding a fault of the circuit.
_SLOPE_STEP = np.pi / 8  # Between the phase slopes of the delay scan: 45° from end to end of the sweep.
_MOST_STEPS = 2000  # Of that scan, either way from no delay, which bounds its time.


def verify(
    netlist: FilePath,
    sweep: Sweep | Network,
    *,
    limit: float = 0.02,
    fit_ports: bool = True,
    subcircuit: str | None = None,
) -> Verification:
    r"""Simulate the subcircuit in a netlist file, and compare it with a sweep.

    It passes if the complex rms error is at most `limit`, and no mode grows. A netlist written by this
    package is compared over the span that its header states.

    Parameters
    ----------
    netlist : path-like
        A SPICE file. Its subcircuit has one pin for each port, referred to node 0.
    sweep : Sweep or skrf.Network
        The S-parameters that the circuit should have.
    limit : float, default 0.02
        The largest rms error in S that passes.
    fit_ports : bool, default True
        Whether each port is first given a fitted port extension: a quadratic phase and a constant loss, as a
        cable would add.
    subcircuit : str, optional
        The subcircuit's name. By default it is `filter`, or else the only one that no other uses.

    Returns
    -------
    Verification
        SPICE's response, the checks, and the port extensions.

    Raises
    ------
    InputError
        If the netlist cannot be read, could run other programs, or has the wrong number of pins.
    SimulationError
        If no SPICE engine can simulate it.

    Examples
    --------
    A series resistor of 100 Ω between ports of 50 Ω has 0.5 for each S-parameter.

    >>> import pathlib, synth, tempfile
    >>> sweep = synth.Sweep([1e6, 2e6, 3e6], np.full((3, 2, 2), 0.5))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "pad.cir")
    ...     _ = path.write_text(".subckt pad a b\nR1 a b 100\n.ends\n")
    ...     verify(path, sweep).passed
    True
    """
    check_limit(limit)
    data, circuit = as_sweep(sweep), read_netlist(netlist, subcircuit=subcircuit)
    if len(circuit.pins) != data.ports:
        cause = "the subcircuit has {pins:#pin}, but the sweep has {ports:#port}"
        advice = "Give it one pin for each port, referred to node 0."
        raise refusal(
            "wrong-pin-count", cause, advice, path=netlist, pins=len(circuit.pins), ports=data.ports
        )
    reference, notes = _compared_part(data, circuit.span)
    frequency, z0 = reference.frequency, data.z0.tolist()
    try:
        simulated, engine = simulate(circuit.text, frequency, z0, name=circuit.name)
    except SimulationError as error:
        raise SimulationError(error.finding.about(str(netlist), path=str(netlist))) from error
    seen = simulated.s
    extensions: tuple[PortExtension, ...] = ()
    if fit_ports and len(frequency) >= _MIN_POINTS_FOR_EXTENSIONS:
        extensions = _fit_extensions(frequency, simulated.s, reference.s)
        seen = extend_ports(simulated.s, extensions, frequency)
    misfit, loss = rms(seen - reference.s), max((abs(each.loss) for each in extensions), default=0)
    if loss > _NOTABLE_LOSS:
        cause, advice = (
            "A port extension needed over 0.5 dB of loss or gain.",
            "If no cable explains it, use {cure}.",
        )
        note = Finding("lossy-extension", cause, advice, Call(fit_ports=False), loss_np=loss)
        # A netlist that fails even with port extensions cannot do better without them.
        notes.append(note if misfit <= limit else note.without_advice())
    mismatch = Finding(
        "netlist-misses-data",
        "The netlist is not this measurement.",
        "Check its element values and the order of its pins.",
    )
    checks = [Check("SPICE against data", misfit, limit, "rms |ΔS|", mismatch)]
    graph = parse_circuit(circuit, z0, (frequency[0], frequency[-1]))
    if graph is not None and (growth := stability(graph)):
        checks.append(growth)
    else:
        cause = "Stability was not checked: that needs a flat circuit of R, L, C, K, G and E elements."
        notes.append(Finding("stability-unchecked", cause))
    every_note = (*as_findings(data.notes), *notes)
    return Verification(
        circuit.text, engine, simulated, reference, tuple(checks), extensions, every_note, str(netlist)
    )


def _compared_part(data: Sweep, span: tuple[float, float] | None) -> tuple[Sweep, list[Finding]]:
    """The points above DC and inside the netlist's span, and a note if the span leaves some out."""
    low, high = span or (0, np.inf)
    inside = np.flatnonzero((data.frequency > 0) & (data.frequency >= low) & (data.frequency <= high))
    if not len(inside):
        cause, advice = (
            "no point lies in the netlist's span, {low:Hz} to {high:Hz}",
            "Give this circuit's sweep.",
        )
        raise refusal("outside-netlist-span", cause, advice, path=data.source, low=low, high=high)
    chosen = inside[spread(len(inside), _MAX_POINTS)]
    notes = []
    if len(inside) < np.count_nonzero(data.frequency):
        cause = "The netlist models {low:Hz} to {high:Hz}, so only that span is compared."
        notes.append(Finding("partly-compared", cause, low=low, high=high))
    return Sweep(data.frequency[chosen], data.s[chosen], data.z0, data.source), notes


@dataclass(frozen=True, eq=False)
class _Simulated(Model):
    """A circuit with no unknowns of its own."""

    samples: Grid
    s: Array

    def circuit(self, x: Array) -> tuple[Array, Derivatives]:
        return self.samples.pick(self.s), lambda gains, out: None


def _fit_extensions(frequency: Array, model: Array, data: Array) -> tuple[PortExtension, ...]:
    """For each port, the quadratic phase and constant loss that bring `model` nearest to `data`."""
    samples = Grid.whole(frequency, data)
    starts = _starts(samples.position, data * model.conj())
    fits = (Fit(_Simulated(samples, model), start.ravel()).refined() for start in starts)
    return tuple(samples.extensions(min(fits, key=lambda fit: fit.rms).x.reshape(-1, TERMS)))


def _starts(position: Array, product: Array) -> list[Array]:
    """Two starts for the extensions' terms, from delay scans of `product` = data × conj(model).

    The first is from each port's reflection. The second, for well matched ports, is from transmission alone.
    """
    ports, steps = product.shape[1], min(2 * len(position), _MOST_STEPS)

    def scanned(values: Array) -> Array:
        return np.array(
            [*scan_delay(position, values, steps * _SLOPE_STEP, points=2 * steps + 1, zooms=0), 0, 0]
        )

    reflected = np.array([scanned(product[:, k, k]) / 2 for k in range(ports)])
    transmitted = np.zeros_like(reflected)
    for k in range(1, ports):
        partner = abs(product[:, k, :k]).sum(axis=0).argmax()
        path = product[:, k, partner]
        transmitted[k] = scanned(path) - transmitted[partner]
        # A reflection passes its port twice, which leaves the sign of the transmission open.
        both = reflected[k] + reflected[partner]
        reflected[k, PHASE] += np.pi * (
            (path @ np.exp(-1j * (both[PHASE] + both[SLOPE] * position))).real < 0
        )
    return [reflected, transmitted]
