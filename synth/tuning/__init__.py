"""From a sweep and a target to which screw to turn; screw calibration; production yield."""

from synth.tuning.advice import MultiplexerTuning, Tuning
from synth.tuning.calibration import calibrate
from synth.tuning.production import Yield, estimate_yield
from synth.tuning.screws import Screws
from synth.tuning.tuner import tune

__all__ = [
    "MultiplexerTuning",
    "Screws",
    "Tuning",
    "Yield",
    "calibrate",
    "estimate_yield",
    "tune",
]
