"""What a technician should know before following the advice."""

from collections.abc import Iterator, Sequence

import numpy as np

from synth.tuning.advice import Step
from synth.tuning.aim import Aim, Comparison
from synth.tuning.deviations import bench_unit, rounded
from synth.tuning.entries import in_hertz, label, picked

_NAMED = 4  # Entries named in a warning.
_NOTICED_DB = 1.0  # A smaller change of a level is not worth a sentence.


def on_entries(aim: Aim, comparison: Comparison) -> list[str]:
    """Sentences on the entries and screws whose advice is doubtful or missing."""
    cure = "Log more sweeps" if aim.screws else "Calibrate the screws"
    sentences = {
        "Close call: another solution has the same response, and differs in {}. Turn the other screws first, "
        f"or turn one of these a little and see whether its own entry follows. {cure} to settle it.": (
            comparison.disputed
        ),
        "No advice for {}: undetermined by the data.": [
            x.name for x in comparison.deviations if np.isnan(x.delta)
        ],
        "Outside the calibrated range: {}. Turn less than advised, and sweep again.": [
            x.name for x in comparison.moves if not x.in_range
        ],
        "No move for {}: the log says nothing about their effect.": aim.screws.unknown if aim.screws else (),
    }
    return [text.format(_listing(names)) for text, names in sentences.items() if names]


def on_target(aim: Aim, comparison: Comparison) -> Iterator[str]:
    """Sentences on how the matrix that is aimed at, or its response, differs from the target as given."""
    target, gauge, unit = aim.target, aim.gauge, comparison.matrix
    if not np.allclose(abs(target.values), abs(aim.given.values)):
        yield "The advice aims at another solution of the target, which is the one that the log supports."
    lossy = gauge.return_loss(target.values, unit)
    if lossy < gauge.own_return_loss - _NOTICED_DB:
        yield (
            f"The target has a return loss of {gauge.own_return_loss:.1f} dB, "
            f"of which this unit's losses leave {lossy:.1f} dB."
        )
    if aim.strays:
        scale, symbol = bench_unit(target)
        sizes = in_hertz(picked(unit.values, aim.strays), aim.strays, target) / scale
        named = [
            f"{label(x, target.order)} ({rounded(size, np.inf)} {symbol})"
            for x, size in zip(aim.strays, sizes, strict=True)
        ]
        yield (
            f"No advice for the stray couplings {_listing(named)}. "
            "The other errors are from the values that make up for them in the pass band."
        )
        if (cost := gauge.lost_rejection(comparison.goal, unit)) > _NOTICED_DB:
            yield f"The stray couplings cost up to {cost:.1f} dB of rejection, which no step restores."


def on_steps(aim: Aim, steps: Sequence[Step], now: float, enough: float) -> Iterator[str]:
    """Sentences on what to expect of the steps, from the return loss `now` and one that is `enough`."""
    if not steps:
        return
    levels = np.array([now, *(step.return_loss for step in steps)])
    if levels[-1] < enough:
        yield "These steps alone are not expected to reach the target. Sweep again after them."
    elif (np.maximum.accumulate(levels) - levels)[:-1].max() > _NOTICED_DB:
        yield "Some errors balance each other, so the return loss falls before the later steps restore it."
    if len(steps) > 1 and aim.target.uncertainty is not None and aim.target.slope.any():
        yield (
            "The target's slopes were fitted, and can spread a large error over the couplings next to it. "
            "Sweep again after the first step, or extract the golden unit without --dispersion."
        )


def _listing(names: Sequence[str]) -> str:
    more = len(names) - _NAMED
    return ", ".join(names) if more < 2 else f"{', '.join(names[:_NAMED])} and {more} more"
