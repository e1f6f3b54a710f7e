"""`deembed`: from a multiplexer's sweep to each channel's coupling matrix.

| Step | Module |
|---|---|
| Check the data and the arguments, and find what was left out | `inputs`, `plan`, `survey` |
| Find the right minimum of the circuit in `model` and `junction` | `search`, with the local fit in `fit` |
| Choose how rich that circuit has to be | `selection` |
| Refit the filters in their topologies, weight the stopbands, and give errors | `estimate`, `uncertainty` |
| Check them, and try other settings if they fail | `diagnostics`, `orders`, `analysis` |

`interpolation` is a second way to the filters, for almost exact data.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from synth.coupling.matrix import Target
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.errors import refusal
from synth.data.findings import Call, Finding, as_findings
from synth.data.limits import check_choice, check_limit
from synth.data.progress import Progress, silent
from synth.data.sweep import Network, Sweep, as_sweep
from synth.estimation.port_extension import TERMS
from synth.estimation.posterior import mark_undetermined
from synth.multiplexer.analysis import Analysis, Request, analyse
from synth.multiplexer.diagnostics import data_checks, fit_notes, solutions_note, stray_resonances
from synth.multiplexer.fit import MultiplexerFit, Stage
from synth.multiplexer.inputs import Measurements, gather
from synth.multiplexer.interpolation import interpolated
from synth.multiplexer.result import Channel, Deembedding
from synth.multiplexer.selection import spread_of_solutions, with_best_junction
from synth.multiplexer.uncertainty import errors_against

_LIMIT = 0.02  # The default rms error in S that passes, beyond the noise: −34 dB, as for a single filter.
_METHODS = ("joint", "interpolation")


def deembed(
    sweep: Sweep | Network | Sequence[Sweep | Network],
    *,
    order: int | Sequence[int] | None = None,
    f0: Sequence[float] | None = None,
    bw: float | Sequence[float] | None = None,
    topology: str | Topology | Sequence[str | Topology] | None = None,
    target: Sequence[Target] | Deembedding | None = None,
    junction: Sweep | Network | None = None,
    common_port: int | None = None,
    method: str = "joint",
    limit: float = _LIMIT,
    progress: Progress = silent,
) -> Deembedding:
    """Recover each channel's filter from a multiplexer's outer ports.

    With the diagonal matrices A, T and R of the filters' S11, S21 and S22, and the junction J, the model is

        S = A + T J (I − R J)⁻¹ T.

    J is fitted too, unless it is given. A fitted J cannot be separated from each filter's last resonator and
    its coupling to the junction, so their `uncertainty` is infinite. Sequences list the channels in the order
    of their ports.
    The common port, the orders and the bands are found from the sweep if they are left out.

    Parameters
    ----------
    sweep : Sweep, skrf.Network, or a sequence of them
        One sweep of all the ports; or for each channel a two-port sweep from the common port, with matched
        loads on the other ports. The channels of such sweeps become ports 2, 3, …
    order : int or sequence of int, optional
        The number of resonators, from 2 to 20: for each channel, or one for all.
    f0 : sequence of float, optional
        Each channel's centre frequency, in hertz.
    bw : float or sequence of float, optional
        The bandwidth in hertz: for each channel, or one for all.
    topology : str, Topology, or a sequence of them, optional
        For each channel, or one for all. Resonator 1 is at the channel's own port, and L is the junction. The
        default is the target's, or else "folded" without the couplings S-L and 1-L.
    target : sequence of CouplingMatrix, or Deembedding, optional
        Each channel's design, or an earlier result. It gives the order, the band and the topology, is the
        start of the fit, and chooses among solutions that have the same response.
    junction : Sweep or skrf.Network, optional
        A sweep of the junction alone, with its ports numbered as the multiplexer's.
    common_port : int, optional
        The port that all channels share, counted from 1. For two-port sweeps, it is that port in each.
    method : {"joint", "interpolation"}, default "joint"
        "joint" fits the filters and the junction together by least squares. "interpolation" takes the filters
        from a rational model of the data [1]_, and needs one sweep of all the ports with almost no noise.
    limit : float, default 0.02
        The largest rms error of a channel, beyond the noise and as a share of its peak, that passes.
    progress : callable, optional
        Called with the number of steps that are done, and their total, which grows with each further trial.

    Returns
    -------
    Deembedding
        The channels' matrices with their standard errors, the model of the whole, and its checks.

    Raises
    ------
    InputError
        If an argument cannot be used, or the data are not passive and reciprocal, or a port shows no
        passband, or none where one is stated.

    References
    ----------
    .. [1] Lefteriu, Olivi, Seyfert and Oldoni, on the de-embedding of microwave multiplexers by rational
       interpolation at the filters' transmission zeros, section 5.

    Examples
    --------
    >>> import synth
    >>> from synth.multiplexer.example import example_diplexer
    >>> found = synth.deembed(example_diplexer(), order=4, f0=[1.92e9, 1.98e9], bw=40e6, topology="inline")
    >>> found.passed, found.notes[1]
    (True, 'Undetermined on port 2: resonator 4, coupling 4-L.')
    """
    measurements = gather(sweep, common_port)
    _check_method(method, measurements, has_junction=junction is not None)
    check_limit(limit)
    targets = target.channels if isinstance(target, Deembedding) else target
    settings = {"order": order, "f0": f0, "bw": bw, "topology": topology, "target": targets}
    known = None if junction is None else as_sweep(junction)
    joint = analyse(Request(measurements, settings, known, limit, progress))
    parts = joint.fit, joint.estimate.errors, joint.data_checks
    result = _result(joint, method, *(_by_interpolation(joint) if method == "interpolation" else parts))
    if target is None and any(setting is None for setting in (order, f0, bw)):
        return replace(result, notes=(_settings_note(joint.request), *result.notes))
    return result


def _check_method(method: str, measurements: Measurements, *, has_junction: bool) -> None:
    check_choice(method, _METHODS, "a method")
    if method == "interpolation" and has_junction:
        cause = "interpolation makes no use of the junction"
        raise refusal("interpolation-with-junction", cause, "Use {cure}.", Call(method="joint"))
    if method == "interpolation" and not measurements.complete:
        raise refusal(
            "interpolation-needs-all-ports",
            "interpolation needs the transmission between the channels, to find their zeros",
            "Give one sweep of all the ports, or use {cure}.",
            Call(method="joint"),
        )


def _by_interpolation(joint: Analysis) -> tuple[MultiplexerFit, list[Array], list[Check]]:
    """The interpolated filters on the junction that suits them, with their errors and checks."""
    request, guess = joint.request, joint.request.guess
    matrices = interpolated(request.measurements.traces, guess.layout, guess.extensions)
    start = joint.fit.changed(layout=guess.layout, filters=guess.layout.unknowns(matrices))
    fit = with_best_junction(start, Stage.LINES)
    errors = list(map(errors_against, fit.multiplexer.matrices(), joint.estimate.likeliest))
    advice = Finding(
        "interpolation-misfit",
        "Interpolation needs almost noise-free data and the right orders.",
        "The joint fit passes: use {cure}." if joint.passed else "",
        *[Call(method="joint")] * joint.passed,
    )
    return fit, errors, data_checks(fit, joint.estimate.expected, request.limit, advice)


def _settings_note(request: Request) -> Finding:
    """The settings that were used, for a caller who left some of them out."""
    return Finding(
        "multiplexer-settings-found",
        "Port {port} is the common port. The channels were fitted with orders {orders}, centre frequencies "
        "{f0:Hz} and bandwidths {bw:Hz}.",
        port=request.measurements.ports[0],
        orders=request.orders,
        f0=[plan.band.f0 for plan in request.plans],
        bw=[plan.band.bw for plan in request.plans],
    )


def _result(
    joint: Analysis, method: str, fit: MultiplexerFit, errors: Sequence[Array], checks: Sequence[Check]
) -> Deembedding:
    measurements, errors, plans = joint.request.measurements, list(errors), fit.layout.plans
    notes = list(as_findings(dict.fromkeys(note for sweep in measurements.sweeps for note in sweep.notes)))
    if len(measurements.sweeps) > 1:
        cause = "Each two-port sweep is taken to have had matched loads on the other ports."
        notes.append(Finding("matched-loads-assumed", cause))
    if joint.orders is None:  # The fit misses the data.
        notes += stray_resonances(fit, measurements.ports)
    for k, (plan, matrix) in enumerate(zip(plans, fit.multiplexer.matrices(), strict=True)):
        if (spread := spread_of_solutions(matrix, plan)).any():
            notes.append(solutions_note(plan))
            errors[k] = errors[k] if plan.designed else mark_undetermined(np.hypot(errors[k], spread))
    parts = zip(plans, fit.multiplexer.matrices(errors), fit.channel_errors().tolist(), strict=True)
    channels = tuple(Channel(plan.port, matrix, plan.topology, error) for plan, matrix, error in parts)
    by_port = np.argsort(measurements.ports)
    return Deembedding(
        channels=channels,
        common_port=measurements.ports[0],
        feeds=tuple(fit.samples.extensions(fit.extensions[by_port])),
        sweeps=measurements.sweeps,
        span=fit.layout.span,
        method=method,
        rms=fit.samples.rms(fit.residual),
        checks=(*checks, *joint.other_checks),
        notes=(*notes, *fit_notes(fit, channels)),
        _junction=fit.multiplexer.junction_response,
        _mismatch=fit.extensions[by_port, TERMS:],
        _z0=tuple(measurements.z0[k] for k in by_port),
        _sweep_ports=measurements.sweep_ports,
    )
