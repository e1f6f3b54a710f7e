"""From a measured band-pass filter to its coupling matrix."""

from synth.extraction.pipeline import extract
from synth.extraction.result import Extraction

__all__ = ["Extraction", "extract"]
