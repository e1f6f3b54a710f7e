import numpy as np
import pytest

import synth
from synth.instruments import connect
from synth.instruments.simulated import SimulatedAnalyser


@pytest.mark.parametrize("fault", ["timeout", "late", "cut", "short", "unfinished"])
def test_a_sweep_follows_a_fault(fault):
    example = synth.example()
    with (
        SimulatedAnalyser(example.frequency, lambda f: example.s, sweep_time=0.02) as pna,
        connect(pna.resource, timeout=0.3) as analyser,
    ):
        pna.inject(fault, delay=0.4)
        with pytest.raises(synth.InstrumentError):
            analyser.sweep()
        assert not pna.changed()
        assert np.allclose(analyser.sweep().s, example.s, atol=1e-10)
        assert not pna.changed()
