"""An extraction against a target, with its checks and notes as they bear on tuning."""

import re
from dataclasses import replace

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.coupling.topology import Topology
from synth.data.check import Check
from synth.data.sweep import Sweep
from synth.extraction import Extraction, extract

# An extraction's notes on what tuning decides for itself.
_BESIDE_THE_POINT = ("The matrix is not unique", "Slopes on", "The data do not determine")
_TOPOLOGY_CHECK = "topology against data"
_FAINT = 0.25  # Of the limit: the misfit that faint stray couplings may leave, as they do in real filters.
_FIRM = 0.1  # A larger standard error leaves room for a false minimum to be the cause of a misfit.


def fit_unit(
    sweep: Sweep,
    start: Extraction | CouplingMatrix,
    last: CouplingMatrix | None,
    topology: Topology,
    limit: float,
) -> Extraction:
    """The unit's matrix. No unit has just its design's couplings, so faint strays do not fail it."""
    fit = extract(sweep, start=start, near=last, topology=topology, limit=limit)
    checks = [replace(x, advice=without_flags(x.advice)) for x in fit.checks if not _faint(x, fit, limit)]
    notes = [without_flags(note) for note in fit.notes if not note.startswith(_BESIDE_THE_POINT)]
    if len(checks) < len(fit.checks):
        notes.append(
            "The unit seems to have faint couplings that the target lacks. The errors shown make up for them "
            "in part, and so may be off by more than their standard errors."
        )
    return replace(fit, checks=tuple(checks), notes=tuple(notes))


def _faint(check: Check, fit: Extraction, limit: float) -> bool:
    firm = np.max(np.asarray(fit.matrix.uncertainty)) < _FIRM
    return bool(check.name == _TOPOLOGY_CHECK and check.value <= _FAINT * limit and firm)


def without_flags(text: str) -> str:
    """An extraction's remark, less its hints at flags such as --order, which the target takes the place of.

    >>> without_flags("It is 5: try --order 5."), without_flags("It is stray. Add it to --topology.")
    ('It is 5.', 'It is stray. Add it to --topology.')
    """
    return re.sub(r"[:.] [^:.]*--(?!topology)[^:.]*(?=\.)", "", text)
