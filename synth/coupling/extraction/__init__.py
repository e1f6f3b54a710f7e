"""From a measured band-pass filter to its coupling matrix."""

from synth.coupling.extraction.batch import extract_many
from synth.coupling.extraction.pipeline import extract
from synth.coupling.extraction.result import Extraction

__all__ = ["Extraction", "extract", "extract_many"]
