"""Tuning a multiplexer: each channel filter is de-embedded, and judged by the common port's return loss.

A channel's predicted return losses are those of its matrix on the fitted junction, while the other channels
stay as they were measured.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.data.arrays import Array, decibels
from synth.data.errors import InputError, refusal
from synth.data.findings import Call, Finding
from synth.data.sweep import Sweep
from synth.multiplexer import deembed
from synth.multiplexer.result import Deembedding, bare_response
from synth.tuning.fitting import for_target, solutions_of
from synth.tuning.target import TuningTarget
from synth.tuning.verdict import MultiplexerTuning, Surroundings, Tuning, advise

_MISMATCH_DB = 5.0  # A junction that costs a target more return loss than this was not designed with it.
_SAID_BY_CHANNELS = "undetermined-on-port"  # Each channel has its own note on what is undetermined.


def tune_channels(
    sweep: Sweep,
    targets: Sequence[TuningTarget],
    junction: Sweep | None,
    start: MultiplexerTuning | Deembedding | None,
    limit: float,
) -> MultiplexerTuning:
    """The advice for each channel of a multiplexer whose port 1 is the common one."""
    last = _last_matrices(start, targets)
    matrices, topologies = [x.matrix for x in targets], [x.topology for x in targets]
    try:
        found = deembed(
            sweep, target=matrices, topology=topologies, junction=junction, common_port=1, limit=limit
        )
    except InputError as error:
        raise for_target(error, multiplexer=True) from None
    found = replace(found, checks=tuple(replace(x, advice=_for_tuning(x.advice)) for x in found.checks))
    channels = {x.port: _tune_channel(found, k, targets, last[k]) for k, x in enumerate(found.channels)}
    notes = tuple(_for_tuning(note) for note in found.notes if note.code != _SAID_BY_CHANNELS)
    return MultiplexerTuning(channels, found.sweeps[0], found.checks, notes)


def _for_tuning(found: Finding) -> Finding:
    """A finding of the de-embedding, without advice on the settings that the targets take the place of."""
    if not found.arguments <= {"junction", "topology"}:
        return found.without_advice()
    return found.with_cures(*(x for x in found.cures if not x.function and x.arguments.get("topology")))


def _last_matrices(
    start: MultiplexerTuning | Deembedding | None, targets: Sequence[TuningTarget]
) -> Sequence[CouplingMatrix | None]:
    """Each channel's matrix in the sweep before. A start that failed its checks is of no use."""
    if start is None or not start.passed:
        return [None] * len(targets)
    channels = start.channels if isinstance(start, Deembedding) else start.channels.values()
    matrices = [x.matrix for x in channels]
    if len(matrices) != len(targets):
        cause, advice = "the earlier result has {count:#channel}, not {wanted}", "Leave out {arg.start}."
        raise refusal(
            "start-for-other-device",
            cause,
            advice,
            Call(start=None),
            count=len(matrices),
            wanted=len(targets),
        )
    for matrix, target in zip(matrices, targets, strict=True):
        target.check_start(matrix)
    return matrices


def _tune_channel(
    found: Deembedding,
    index: int,
    targets: Sequence[TuningTarget],
    last: CouplingMatrix | None,
) -> Tuning:
    target, measured = targets[index], [channel.matrix for channel in found.channels]
    comparison = target.compare_matrices(solutions_of(measured[index], target.matrix), last)
    frequency = target.matrix.band.frequency(target.metrics.passband)

    def at_common_port(matrices: Sequence[CouplingMatrix]) -> float:
        return float(-decibels(bare_response(found, frequency, matrices)[:, 0, 0]).max())

    def return_loss(values: Array) -> float:
        changed = replace(comparison.solution.matrix, values=values)
        return at_common_port([*measured[:index], changed, *measured[index + 1 :]])

    on_target = [replace(unit, values=x.matrix.values) for x, unit in zip(targets, measured, strict=True)]
    hidden = any(np.isnan(deviation.delta) for deviation in comparison.deviations)
    goal, notes = _goal(at_common_port(on_target), target.metrics.target_return_loss, hidden)
    ports = [0, found.channels[index].port - 1]
    sweep = _two_port(found.sweeps[0], ports, target)
    reflection = sweep.s[None, :, 0, 0] * np.exp(2 * found.feeds[0].loss)
    swept = target.metrics.swept_return_loss(sweep.frequency, reflection)
    response = partial(_between, found, on_target, ports)
    around = Surroundings(return_loss, goal, swept, response, sweep, found.checks, notes, ports=(0,))
    return advise(target, comparison, around)


def _goal(on_junction: float, alone: float, hidden: bool) -> tuple[float, tuple[Finding, ...]]:
    """The return loss to reach, from what the target gives on the junction and alone.

    A fitted junction holds the errors of the entries that it hides, so it must not lower the goal. Nor may a
    junction that the targets do not suit, since almost any filter would then pass.
    """
    if on_junction >= alone - _MISMATCH_DB:
        return (max(on_junction, alone) if hidden else on_junction), ()
    cause = (
        "The targets give a return loss of only {return_loss:.1f} dB on this junction: "
        + ("the undetermined resonators and couplings are off, or " if hidden else "")
        + "the targets do not suit the junction."
    )
    return alone, (Finding("targets-against-junction", cause, return_loss=on_junction),)


def _two_port(sweep: Sweep, ports: list[int], target: TuningTarget) -> Sweep:
    """The sweep from the common port to one channel, around its band and over its limits."""
    low, high = target.limits.span
    near = (sweep.frequency >= low) & (sweep.frequency <= high)
    return Sweep(sweep.frequency[near], sweep.s[near][:, ports][:, :, ports], sweep.z0[ports], sweep.source)


def _between(found: Deembedding, matrices: list[CouplingMatrix], ports: list[int], frequency: Array) -> Array:
    """What some filters on the junction would give between two of its ports."""
    return bare_response(found, frequency.clip(*found.span), matrices)[:, ports][:, :, ports]
