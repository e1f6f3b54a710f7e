"""Simulated analysers that fail a test which leaves them changed."""

from contextlib import ExitStack

import pytest
from analysers import FREQUENCY, Device

from synth.instruments import scpi


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    """A reply that comes later than this is still taken, so only the tests' speed depends on it."""
    monkeypatch.setattr(scpi, "PROBE_SECONDS", 0.01)


@pytest.fixture
def start():
    """`start(kind, settings, **attributes)` gives a running analyser, whose `device` it measures."""
    started = []

    def run(kind, settings=None, *, frequency=FREQUENCY, device=None, **attributes):
        device = device or Device()
        simulated = kind(frequency, device, settings=settings)
        vars(simulated).update(attributes, device=device)
        started.append(stack.enter_context(simulated))
        return simulated

    with ExitStack() as stack:
        yield run
        assert not [change for each in started for change in each.changed()]
