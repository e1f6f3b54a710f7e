"""Surface-acoustic-wave filters as chains of reflecting cells with electrical sources."""

from synth.saw_filters.pipeline import saw
from synth.saw_filters.result import Saw

__all__ = ["Saw", "saw"]
