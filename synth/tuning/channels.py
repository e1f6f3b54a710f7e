"""Tuning a multiplexer: each channel is de-embedded, and judged by the common port's return loss."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.data.arrays import Array, decibels
from synth.data.errors import InputError
from synth.data.sweep import Sweep
from synth.multiplexer.result import Deembedding, bare_response
from synth.tuning.advice import MultiplexerTuning, Tuning
from synth.tuning.aim import Aim
from synth.tuning.branches import solutions_of
from synth.tuning.targets import check_alike
from synth.tuning.verdict import Evidence, advise, swept_return_loss

_MISMATCH_DB = 5.0  # A junction that costs a target more return loss than this was not designed with it.
_SAID_BY_CHANNELS = "Undetermined on port"
_SHOWN = 3.0  # |Ω| up to which a channel keeps its part of the sweep.


def tune_channels(
    found: Deembedding, aims: Sequence[Aim], start: MultiplexerTuning | Deembedding | None, tolerance: float
) -> MultiplexerTuning:
    """The advice for each channel. Its predictions hold while the other channels stay as they are."""
    last = _last_matrices(start, aims)
    channels = {
        x.port: _tune_channel(found, k, aims, last[k], tolerance) for k, x in enumerate(found.channels)
    }
    notes = tuple(note for note in found.notes if not note.startswith(_SAID_BY_CHANNELS))
    return MultiplexerTuning(channels, found.sweeps[0], found.checks, notes)


def _last_matrices(
    start: MultiplexerTuning | Deembedding | None, aims: Sequence[Aim]
) -> Sequence[CouplingMatrix | None]:
    """Each channel's matrix in the sweep before. A start that failed its checks is of no use."""
    if start is None or not start.passed:
        return [None] * len(aims)
    matrices = [
        x.matrix for x in (start.channels if isinstance(start, Deembedding) else start.channels.values())
    ]
    if len(matrices) != len(aims):
        raise InputError(f"the start has {len(matrices)} channels, and not {len(aims)}", "Leave it out.")
    for matrix, aim in zip(matrices, aims, strict=True):
        check_alike(matrix, aim.target, "the start")
    return matrices


def _tune_channel(
    found: Deembedding, index: int, aims: Sequence[Aim], last: CouplingMatrix | None, tolerance: float
) -> Tuning:
    aim, measured = aims[index], [channel.matrix for channel in found.channels]
    comparison = aim.compare(solutions_of(measured[index], aim.target), last)
    frequency = aim.target.band.frequency(aim.gauge.passband)

    def at_common_port(matrices: Sequence[CouplingMatrix]) -> float:
        return float(-decibels(bare_response(found, frequency, matrices)[:, 0, 0]).max())

    def return_loss(values: Array) -> float:
        return at_common_port([*measured[:index], _lossy(values, comparison.matrix), *measured[index + 1 :]])

    targets = [_lossy(x.target.values, like) for x, like in zip(aims, measured, strict=True)]
    hidden = any(np.isnan(deviation.delta) for deviation in comparison.deviations)
    goal, notes = _goal(at_common_port(targets), aim.gauge.own_return_loss, hidden)
    ports = [0, found.channels[index].port - 1]
    sweep = _two_port(found.sweeps[0], ports, aim.target)
    swept = swept_return_loss(aim, sweep.frequency, sweep.s[None, :, 0, 0] * np.exp(2 * found.feeds[0].loss))

    wanted = partial(_between, found, targets, ports)
    evidence = Evidence(return_loss, goal, swept, wanted, sweep, found.checks, notes)
    return advise(aim, comparison, evidence, tolerance)


def _between(found: Deembedding, matrices: list[CouplingMatrix], ports: list[int], frequency: Array) -> Array:
    """What some filters on the junction would give between two of its ports."""
    return bare_response(found, frequency.clip(*found.span), matrices)[:, ports][:, :, ports]


def _goal(on_junction: float, alone: float, hidden: bool) -> tuple[float, tuple[str, ...]]:
    """The return loss to reach, from what the target gives on the junction and alone.

    A fitted junction holds the errors of the entries that it hides, so it must not lower the goal. Nor may a
    junction that the targets do not suit, since almost any filter would then pass.
    """
    if on_junction < alone - _MISMATCH_DB:
        cause = "the undetermined entries are off, or " * hidden + "the targets do not suit the junction"
        return alone, (f"The targets give only {on_junction:.1f} dB on this junction: {cause}.",)
    return (max(on_junction, alone) if hidden else on_junction), ()


def _lossy(values: Array, like: CouplingMatrix) -> CouplingMatrix:
    return CouplingMatrix(values, like.f0, like.bw, unloaded_q=like.unloaded_q, slope=like.slope)


def _two_port(sweep: Sweep, ports: list[int], target: CouplingMatrix) -> Sweep:
    """The sweep from the common port to one channel, around its band."""
    near = abs(target.band.lowpass(sweep.frequency)) <= _SHOWN
    return Sweep(sweep.frequency[near], sweep.s[near][:, ports][:, :, ports], sweep.z0[ports], sweep.source)
