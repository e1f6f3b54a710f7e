"""LC ladders: designed for a spectral mask in a generalised variable, or found in a sweep."""

from synth.ladders.result import Ladder, LadderDesign, LadderFit
from synth.ladders.synthesis import ladder

__all__ = ["Ladder", "LadderDesign", "LadderFit", "ladder"]
