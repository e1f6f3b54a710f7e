"""Ladders from a spectral mask, in a generalised variable, and from a response."""

from synth.ladders.pipeline import ladder
from synth.ladders.result import Ladder, LadderDesign, LadderFit

__all__ = ["Ladder", "LadderDesign", "LadderFit", "ladder"]
