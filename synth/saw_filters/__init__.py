"""Surface-acoustic-wave filters as chains of reflecting cells with electrical sources."""

from synth.saw_filters.synthesis import Saw, saw

__all__ = ["Saw", "saw"]
