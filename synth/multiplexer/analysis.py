"""A de-embedding with its checks, and the trials of other settings when it fails.

The same trials find the orders that were not given, and the settings to advise. So every cure has been seen
to pass.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from synth.data.check import Check
from synth.data.errors import InputError
from synth.data.findings import Call
from synth.data.progress import Progress
from synth.data.sweep import Sweep
from synth.multiplexer.diagnostics import data_checks, measurement_checks, misfit_cause
from synth.multiplexer.estimate import Estimate
from synth.multiplexer.fit import MultiplexerFit
from synth.multiplexer.inputs import Measurements, check_no_bypass, gather, known_junction, validated
from synth.multiplexer.orders import Orders
from synth.multiplexer.plan import Plan, plan_channels
from synth.multiplexer.search import ATTEMPTS, first_guess
from synth.multiplexer.selection import select_model
from synth.multiplexer.survey import survey

_TRIALS = 4  # Of other settings, at most. With the attempts of each, it bounds the time for hopeless data.
_TRIAL_ATTEMPTS = 6  # Starts in a trial. Right settings seldom need more, and wrong ones use all they get.
_PROGRESS = 0.5  # False minima differ by chance, so a trial that misses must halve the error to lead on.
_WIDE = 1.15  # Couplings so many times the nominal suit the band that the next higher order would have.
_AS_CLOSE = 1.05  # Two fits that both leave only noise have rms errors within this factor.
_STEPS = ATTEMPTS + 3  # For the progress bar: each start, then the model, the estimate and the checks.
_UNSET = dict.fromkeys(("order", "f0", "bw", "topology"))


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of `deembed`. `settings` holds its order, f0, bw, topology and target."""

    measurements: Measurements
    settings: Mapping[str, Any]
    junction: Sweep | None
    limit: float
    progress: Progress = field(repr=False)

    @cached_property
    def plans(self) -> list[Plan]:
        """Each channel's plan, with what the settings leave open taken from the sweep."""
        return plan_channels(self.measurements.ports[1:], partial(survey, self.measurements), **self.settings)

    @cached_property
    def guess(self) -> MultiplexerFit:
        """The start of the fit. Data and settings that cannot go together are refused here."""
        plans = self.plans
        layout, samples = validated(self.measurements, plans)
        if self.junction is None:
            check_no_bypass(plans)
            return first_guess(layout, samples, None)
        return first_guess(layout, samples, known_junction(self.junction, self.measurements, layout))

    @property
    def orders(self) -> list[int]:
        """Each channel's order."""
        return [plan.order for plan in self.plans]

    def changed(self, **settings: Any) -> "Request":
        """The request with some other settings."""
        return replace(self, settings={**self.settings, **settings})


@dataclass(frozen=True, eq=False)
class Analysis:
    """A request's fit. One that misses the data says nothing of the `orders`.

    `tried` holds the orders of all the trials that were made beside it, and `cures` the calls that passed.
    """

    request: Request
    estimate: Estimate
    orders: Orders | None = None
    tried: Sequence[Sequence[int]] = ()
    cures: Sequence[Call] = ()

    @classmethod
    def of(cls, request: Request, earlier: int = 0) -> "Analysis":
        """Fit and check, after so many `earlier` analyses."""

        def tell(done: int, _: int | None = None) -> None:
            request.progress(earlier * _STEPS + done, (earlier + 1) * _STEPS)

        guess = request.guess
        tell(0)
        selection = select_model(guess, tell, _TRIAL_ATTEMPTS if earlier else ATTEMPTS)
        tell(ATTEMPTS + 1)
        found = cls(request, Estimate.of(selection, guess.samples))
        tell(ATTEMPTS + 2)
        if all(check.passed for check in found.data_checks):
            found = replace(found, orders=Orders.of(selection))
        tell(_STEPS)
        return found

    @cached_property
    def fit(self) -> MultiplexerFit:
        """The estimate against all the samples, with equal weights."""
        return self.estimate.fit.on(self.request.guess.samples)

    @cached_property
    def data_checks(self) -> list[Check]:
        """Each channel's rms error."""
        cause = misfit_cause(self.fit, self.tried, self.cures, len(self.request.measurements.sweeps))
        return data_checks(self.fit, self.estimate.expected, self.request.limit, cause)

    @cached_property
    def other_checks(self) -> list[Check]:
        """Those of the orders, the stopbands and the ports, if the fit meets the data."""
        if self.orders is None:
            return []
        estimate, ports = self.estimate, self.request.measurements.ports
        return [*self.orders.checks(estimate, self.cures), *measurement_checks(estimate, ports, self.cures)]

    @property
    def passed(self) -> bool:
        """Whether every check holds."""
        return all(check.passed for check in self.data_checks + self.other_checks)

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """Lower for the analysis that is nearer to passing."""
        doubts = np.count_nonzero(self.orders.changes) if self.orders else 0
        return not self.passed, self.orders is None, (1 + doubts) * self.fit.rms


def analyse(request: Request) -> Analysis:
    """The best analysis that the request allows. If that fails, it holds what else was seen to pass."""
    try:
        first = Analysis.of(request)
    except InputError as error:
        raise _with_cure(error, request) from None
    tried = _trials(first) if request.settings["target"] is None else [first]
    best = min((x for x in tried if not _changes(request, x.request)), key=lambda each: each.rank)
    if best.passed:
        return (_lengthened if request.settings["order"] is None else _against_count)(best, len(tried))
    cures = [Call(**_changes(request, x.request)) for x in tried if x.passed]
    return replace(best, tried=[x.request.orders for x in tried], cures=cures)


def _lengthened(found: Analysis, earlier: int) -> Analysis:
    """The analysis with one more resonator in each channel that is too strongly coupled, if that is better.

    Too low a count makes a surveyed band too narrow, and in such a band a missing resonator is hard to see.
    """
    request = found.request
    if found.orders and request.settings["target"] is None and (wide := found.orders.ratios > _WIDE).any():
        with suppress(InputError):
            longer = Analysis.of(request.changed(order=np.add(request.orders, wide).tolist()), earlier)
            return min(found, longer, key=lambda each: each.rank)
    return found


def _against_count(found: Analysis, earlier: int) -> Analysis:
    """The analysis of given orders, which fails if the sweep's phase shows more resonators and those pass.

    A bandwidth that is found for too low an order is too narrow, so `Orders` cannot see what is missing. The
    longer filters must also need a simpler junction, or else a spare resonator could raise a false alarm.
    """
    request = found.request
    if found.orders and request.settings["target"] is None and request.settings["bw"] is None:
        with suppress(InputError):
            counted = np.maximum(request.changed(order=None).orders, request.orders)
            if (short := counted > request.orders).any():
                longer = Analysis.of(request.changed(order=counted.tolist()), earlier)
                own, other = (len(x.fit.multiplexer.junction.terms) for x in (found, longer))
                if longer.passed and other < own and longer.fit.rms < _AS_CLOSE * found.fit.rms:
                    cures = [Call(order=longer.request.orders)]
                    return replace(found, orders=found.orders._replace(short=short), cures=cures)
    return found


def _trials(first: Analysis) -> list[Analysis]:
    """Analyses with other settings, each from the best so far, until one passes."""
    tried, base = [first], first
    while len(tried) <= _TRIALS and not tried[-1].passed:
        seen = [_identity(x.request.plans) for x in tried]
        for request in _alternatives(base):
            with suppress(InputError):  # The topology or the sweep does not allow these settings.
                if _identity(request.plans) not in seen:
                    tried.append(Analysis.of(request, len(tried)))
                    break
        else:
            break
        last = tried[-1]
        if last.rank < base.rank and (last.orders or last.fit.rms < _PROGRESS * base.fit.rms):
            base = last
    return tried


def _alternatives(analysis: Analysis) -> Iterator[Request]:
    """Requests that may do better, the likeliest first."""
    request = analysis.request
    orders = np.array(request.orders)
    if analysis.orders and (changes := analysis.orders.changes).any():
        for step in (changes, *np.diag(changes)):
            yield request.changed(order=(orders + step).tolist())
    yield request.changed(order=None)
    yield request.changed(topology=None)
    yield request.changed(**_UNSET)
    errors = analysis.fit.channel_errors()
    ranked = np.eye(len(orders), dtype=int)[np.argsort(-errors)]
    # The survey's count is more often too low than too high.
    for step in (*ranked[:2], ranked.sum(axis=0), *ranked[2:], *-ranked):
        yield request.changed(order=(orders + step).tolist())


def _identity(plans: Sequence[Plan]) -> list[tuple[Any, ...]]:
    return [(plan.topology, plan.band) for plan in plans]


def _changes(request: Request, other: Request) -> dict[str, Any]:
    """The settings that were given and that another request does not keep, as it has them."""
    given = [name for name in _UNSET if request.settings[name] is not None]
    changes: dict[str, Any] = {
        name: None for name in given if name != "order" and other.settings[name] is None
    }
    return changes | ({"order": other.orders} if "order" in given and other.orders != request.orders else {})


def _with_cure(error: InputError, request: Request) -> InputError:
    """A refusal of the given bands or common port, with the cure of leaving them out if that mends it."""
    if request.settings["target"] is None and error.finding.arguments & {"f0", "bw", "common_port"}:
        with suppress(InputError):
            measurements = gather(request.measurements.sweeps, None)
            if replace(request.changed(f0=None, bw=None), measurements=measurements).guess:
                cure = Call(f0=None, bw=None, common_port=None)
                return InputError(error._finding.with_cures(cure), path=error.path)
    return error
