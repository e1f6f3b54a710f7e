"""From a sweep and a target to which screw to turn; screw calibration; production yield."""

from synth.tuning.production import Yield, estimate_yield

__all__ = ["Yield", "estimate_yield"]
