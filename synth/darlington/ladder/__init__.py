"""Ladders from a spectral mask, in a generalised variable, and from a response."""

from synth.darlington.ladder.pipeline import ladder
from synth.darlington.ladder.result import Ladder, LadderDesign, LadderFit

__all__ = ["Ladder", "LadderDesign", "LadderFit", "ladder"]
