"""`deembed`: from a multiplexer's sweep to each channel's coupling matrix."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from synth.coupling.matrix import Target
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.errors import InputError
from synth.data.limits import check_choice, check_limit
from synth.data.progress import Progress, silent
from synth.data.sweep import Network, Sweep, as_sweep
from synth.multiplexer.admission import admit, check_bypasses, known_junction
from synth.multiplexer.branches import ambiguity
from synth.multiplexer.fit import Fit, Stage
from synth.multiplexer.interpolation import interpolated
from synth.multiplexer.joint import grown, joint_fit
from synth.multiplexer.judgement import branch_note, data_checks, fit_notes, order_checks
from synth.multiplexer.measurements import Measurements, gather
from synth.multiplexer.model import State
from synth.multiplexer.plan import plan_channels
from synth.multiplexer.result import Channel, Deembedding
from synth.multiplexer.samples import Samples
from synth.multiplexer.starts import first_state
from synth.multiplexer.uncertainty import entry_errors, marked, widened
from synth.multiplexer.units import feeds_of, matrices_of, unknowns_of, upright

LIMIT = 0.02
METHODS = ("joint", "interpolation")
_Estimate = tuple[Fit, list[Array], list[Check]]  # With each channel's standard errors.


def deembed(
    sweep: Sweep | Network | Sequence[Sweep | Network],
    *,
    order: int | Sequence[int] | None = None,
    f0: Sequence[float] | None = None,
    bw: float | Sequence[float] | None = None,
    topology: str | Topology | Sequence[str | Topology] | None = None,
    target: Sequence[Target] | Deembedding | None = None,
    junction: Sweep | Network | None = None,
    common_port: int = 1,
    method: str = "joint",
    limit: float = LIMIT,
    progress: Progress = silent,
) -> Deembedding:
    """Recover each channel's filter from a multiplexer's outer ports.

    Give one sweep of all the ports, or a two-port sweep from the common port to each channel. `order`, `f0`,
    `bw` and `topology` list the channels in the order of their ports; but for `f0`, one value serves for
    all. A `target` for each channel, or an earlier result, gives all four, and is the start.
    With the diagonal matrices A, T and R
    of the filters' S11, S21 and S22, the model is

        S = A + T J (I − R J)⁻¹ T.

    The junction J is fitted too, unless its own sweep is given as `junction`. It then hides each filter's
    last resonator and that resonator's coupling to it, whose `uncertainty` is infinite. The method
    "interpolation" takes the matrices from a rational model alone, which needs almost exact data. `limit`
    is the largest rms error, beyond the noise, that passes.

    >>> from synth.multiplexer.example import example_diplexer
    >>> found = deembed(example_diplexer(), order=4, f0=[1.92e9, 1.98e9], bw=40e6, topology="inline")
    >>> np.isfinite(found.channels[0].matrix.uncertainty.diagonal()[1:-1]).tolist()
    [True, True, True, False]
    """
    measurements = gather(sweep, common_port)
    _check_options(measurements, method, limit, junction is not None)
    targets = target.channels if isinstance(target, Deembedding) else target
    plans = plan_channels(
        measurements.ports[1:], order=order, f0=f0, bw=bw, topology=topology, target=targets
    )
    layout, samples = admit(measurements, plans)
    if junction is None:
        check_bypasses(plans)
    known = None if junction is None else known_junction(as_sweep(junction), measurements, layout)
    state = first_state(layout, [plan.guess for plan in plans], samples, known)
    estimate = _jointly if method == "joint" else partial(_by_interpolation, measurements)
    fit, errors, checks = estimate(state, samples, limit, progress)
    return _result(fit, errors, checks, measurements, method)


def _check_options(measurements: Measurements, method: str, limit: float, has_junction: bool) -> None:
    check_choice(method, METHODS, "a method")
    check_limit(limit)
    if method == "interpolation":
        if has_junction:
            raise InputError("interpolation makes no use of the junction", "Use the joint method.")
        ports = len(measurements.ports)
        if len(measurements.sweeps) > 1 or len(measurements.traces) < ports * (ports + 1) // 2:
            cause = "interpolation needs the transmission between the channels, to find their zeros"
            raise InputError(cause, "Give one sweep of all the ports, or use the joint method.")


def _jointly(state: State, samples: Samples, limit: float, progress: Progress) -> _Estimate:
    best, direct = joint_fit(state, samples, progress)
    errors, fit = entry_errors(best), Fit(upright(best.state), samples)
    advice = "The order, the band or the topology is likely wrong, for this channel or a neighbour."
    checks = data_checks(fit, limit, advice)
    if all(check.passed for check in checks):
        return fit, errors, checks + order_checks(best, direct, errors)
    return fit, errors, checks


def _by_interpolation(
    measurements: Measurements, rough: State, samples: Samples, limit: float, progress: Progress
) -> _Estimate:
    """The interpolated filters on the junction that suits them, with their errors against a joint fit."""
    joint, errors, checks = _jointly(rough, samples, limit, progress)
    filters = tuple(map(unknowns_of, interpolated(measurements, rough), rough.layout.matrices))
    fit = grown(Fit(replace(joint.state, filters=filters), samples), Stage.SURROUNDINGS)
    advice = "Interpolation needs almost exact data and the right orders; try the joint method."
    return fit, widened(errors, fit, joint), data_checks(fit, limit, advice) + checks[len(errors) :]


def _result(
    fit: Fit, errors: list[Array], checks: list[Check], measurements: Measurements, method: str
) -> Deembedding:
    state, order = fit.state, np.argsort(measurements.ports)
    notes = list(dict.fromkeys(note for sweep in measurements.sweeps for note in sweep.notes))
    if len(measurements.sweeps) > 1:
        notes.append("Each two-port sweep is taken to have had matched loads on the other ports.")
    for k, (plan, matrix) in enumerate(zip(state.layout.plans, matrices_of(state), strict=True)):
        if (apart := ambiguity(matrix, plan)).any():
            notes.append(branch_note(plan))
            errors[k] = errors[k] if plan.designed else marked(np.hypot(errors[k], apart))
    matrices, feeds = matrices_of(state, errors), feeds_of(state)
    parts = zip(state.layout.plans, matrices, fit.channel_errors().tolist(), strict=True)
    return Deembedding(
        channels=tuple(Channel(plan.port, matrix, plan.topology, error) for plan, matrix, error in parts),
        common_port=measurements.ports[0],
        feeds=tuple(feeds[k] for k in order),
        sweeps=measurements.sweeps,
        span=state.layout.span,
        method=method,
        rms=fit.samples.rms(fit.residual),
        checks=tuple(checks),
        notes=(*notes, *fit_notes(fit, matrices)),
        _junction=state.junction_response,
        _z0=tuple(measurements.z0[k] for k in order),
        _sweep_ports=measurements.sweep_ports,
    )
