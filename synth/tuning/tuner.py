"""`tune`: from a sweep and a target to which screw to turn, which way and how far."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import TYPE_CHECKING, Any, overload

from synth.coupling.matrix import CouplingMatrix, Target, as_matrix
from synth.coupling.topology import Topology
from synth.data.errors import InputError
from synth.data.limits import check_limit
from synth.data.sweep import Network, Sweep, as_sweep
from synth.data.wording import counted
from synth.tuning.advice import MultiplexerTuning, Tuning
from synth.tuning.aim import Aim
from synth.tuning.recovered import measurement
from synth.tuning.screws import Screws
from synth.tuning.single import tune_filter
from synth.tuning.strays import with_strays
from synth.tuning.targets import LIMIT
from synth.tuning.verdict import TOLERANCE_DB

if TYPE_CHECKING:
    from synth.multiplexer import Deembedding

Advice = Tuning | MultiplexerTuning
Calibrations = Screws | Sequence[Screws | None] | None
Topologies = str | Topology | Sequence[str | Topology | None] | None
_MAX_TOLERANCE_DB = 20


@overload
def tune(
    sweep: Sweep | Network | Target,
    target: Target,
    *,
    screws: Screws | None = ...,
    topology: str | Topology | None = ...,
    start: Target | None = ...,
    tolerance: float = ...,
    limit: float = ...,
) -> Tuning: ...
@overload
def tune(
    sweep: Sweep | Network | Target,
    target: Sequence[Target] | Deembedding,
    *,
    screws: Calibrations = ...,
    topology: Topologies = ...,
    start: Advice | Deembedding | Target | None = ...,
    junction: Sweep | Network | None = ...,
    tolerance: float = ...,
    limit: float = ...,
) -> Advice: ...
def tune(
    sweep: Sweep | Network | Target,
    target: Target | Sequence[Target] | Deembedding,
    *,
    screws: Calibrations = None,
    topology: Topologies = None,
    start: Advice | Deembedding | Target | None = None,
    junction: Sweep | Network | None = None,
    tolerance: float = TOLERANCE_DB,
    limit: float = LIMIT,
) -> Advice:
    """Each resonator's and coupling's error, M − M_target, and the steps that correct them.

    The target is a design or a golden unit, and gives the order, the band and the topology. For a
    multiplexer, whose port 1 is the common one, give a list of targets, and of `screws`, in the order of the
    ports, or what `deembed` found for a golden unit. Each channel's last resonator gets advice only if the
    `junction`'s own sweep is given. A matrix, such as a de-embedded channel's, may stand for the sweep.

    `topology` names stray couplings, such as "2-4", that the unit has besides the target's. They are fitted
    but get no advice, and M_target is readjusted to make up for them.

    `screws`, from `calibrate`, turns errors into moves. `start` is the result for the sweep before, or its
    matrix: it makes the fit quick, and keeps to its solution. The filter is tuned when its return loss is
    within `tolerance` dB of the target's, and its rejection within three times that. There is no advice
    if the matrix misses the sweep by more than `limit` rms.

    >>> import synth
    >>> from synth.coupling.example import example_design
    >>> advice = tune(synth.example(), example_design())
    >>> advice.tuned, round(advice.steps[-1].return_loss)
    (False, 22)
    """
    tuner = Tuner.of(target, screws, topology, junction, tolerance, limit, earlier=start)
    return tuner.tune(sweep, start)


@dataclass(frozen=True, eq=False)
class Tuner:
    """The targets and settings, checked and prepared before any sweep comes."""

    aims: tuple[Aim, ...]
    junction: Sweep | None
    tolerance: float
    limit: float

    @classmethod
    def of(
        cls,
        target: Target | Sequence[Target] | Deembedding,
        screws: Calibrations,
        topology: Topologies,
        junction: Sweep | Network | None,
        tolerance: float,
        limit: float,
        *,
        earlier: object = None,
    ) -> Tuner:
        """A tuner for the arguments of `tune`. What an `earlier` result has prepared is used again."""
        targets = [as_matrix(x) for x in _listed(getattr(target, "channels", target))]
        calibrations = [None] * len(targets) if screws is None else _listed(screws)
        if not targets or len(calibrations) != len(targets):
            cause = (
                f"there are {counted(len(targets), 'target')} and {counted(len(calibrations), 'calibration')}"
            )
            raise InputError(cause, "Give one of each for every channel, in the order of the ports.")
        shapes = _listed(topology)
        if len(shapes) not in (1, len(targets)):
            cause = f"there are {counted(len(targets), 'target')} and {len(shapes)} topologies"
            raise InputError(cause, "Give one topology for all the channels, or one for each.")
        if junction is not None and len(targets) == 1:
            raise InputError("a junction belongs to a multiplexer", "Give one target for each channel.")
        if not 0 < tolerance <= _MAX_TOLERANCE_DB:
            cure = f"Give more than 0, and at most {_MAX_TOLERANCE_DB}."
            raise InputError(f"the tolerance is {tolerance:g} dB", cure)
        check_limit(limit)
        aims = tuple(_aim(*each, earlier) for each in zip(targets, calibrations, cycle(shapes)))
        return cls(aims, None if junction is None else as_sweep(junction), tolerance, limit)

    def tune(self, measured: Sweep | Network | Target, start: Any) -> Advice:
        """The advice for a sweep, from a `start` as `tune` takes it."""
        sweep, errors = measurement(measured, self.aims[0].target)
        if sweep.ports != len(self.aims) + 1:
            raise sweep.refusal(
                f"the sweep has {sweep.ports} ports, where {len(self.aims) + 1} are expected",
                "Pick a filter's two ports with --ports, or give a multiplexer one target for each channel.",
            )
        if start is not None and hasattr(start, "channels") != (len(self.aims) > 1):
            raise InputError("the start is not of this kind of device", "Leave it out.")
        if len(self.aims) == 1:
            return tune_filter(sweep, errors, self.aims[0], start, self.tolerance, self.limit)
        from synth.multiplexer import deembed
        from synth.tuning.channels import tune_channels

        found = deembed(
            sweep,
            target=[aim.target for aim in self.aims],
            topology=[aim.topology for aim in self.aims],
            junction=self.junction,
            limit=self.limit,
        )
        return tune_channels(found, self.aims, start, self.tolerance)


def _listed(given: Any) -> list[Any]:
    if isinstance(given, dict):
        return list(given.values())
    return list(given) if isinstance(given, list | tuple) else [given]


def _aim(
    target: CouplingMatrix, screws: Screws | None, topology: str | Topology | None, earlier: object
) -> Aim:
    if isinstance(earlier, Tuning):
        aim = earlier._aim
        if aim.given is target and aim.screws is screws and aim.topology == with_strays(target, topology):
            return aim
    return Aim.of(target, screws, topology)
