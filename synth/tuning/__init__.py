"""From a sweep and a target to which screw to turn; screw calibration; production yield.

A sweep passes through these modules, in this order:

| Module | Job |
|---|---|
| `tuner` | `tune`: checks the arguments, and calls the rest. `channels` does so for a multiplexer. |
| `fitting` | Extracts the unit's coupling matrix, and lists its equivalent solutions. |
| `recovered` | Stands in for that, or adds the standard errors, if the unit is given as a matrix. |
| `target` | Chooses one solution, and subtracts the target from it. |
| `screws` | Turns the differences into moves of calibrated screws. |
| `steps` | Puts the corrections in order. |
| `verdict` | Decides whether the filter is tuned, and writes the notes. |

`calibration` learns the screws from a log, by `regression`, and `production` estimates a yield. All of them
share `entries`, for the resonators and couplings of a matrix, and `metrics`, for the quality of a response.
"""

from synth.tuning.production import Yield, estimate_yield
from synth.tuning.screws import Screws
from synth.tuning.tuner import tune
from synth.tuning.verdict import MultiplexerTuning, Tuning

__all__ = ["MultiplexerTuning", "Screws", "Tuning", "Yield", "estimate_yield", "tune"]
