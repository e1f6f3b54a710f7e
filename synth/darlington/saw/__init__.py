"""Surface-acoustic-wave filters as chains of reflecting cells with electrical sources."""

from synth.darlington.saw.pipeline import saw
from synth.darlington.saw.result import Saw

__all__ = ["Saw", "saw"]
