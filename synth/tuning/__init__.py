"""From a sweep and a target to which screw to turn; screw calibration; production yield.

A sweep passes through these modules, in this order:

| Module | Job |
|---|---|
| `tuner` | `tune`: checks the arguments, and calls the rest. `channels` does so for a multiplexer. |
| `fill_in` | Removes numerical residue from a target that another program made. |
| `tracking` | Follows the unit from the last sweep. `candidates` does without one, from the scan in `ends`. |
| `search`, `focusing` | Fit the unit, whose unknowns and priors are in `unit`, however far it is detuned. |
| `sweeps` | Compares the fit with the `aim`: the settings that meet the `limits` despite stray couplings. |
| `recovered` | Stands in for those four rows if the unit is given as a matrix, with the help of `fitting`. |
| `cavities` | Stands in for those four rows too, if the target is notch cavities on a line. |
| `target` | Chooses one solution, and holds its distances from the aim. |
| `screws` | Turns the distances into moves of calibrated screws. |
| `steps` | Puts the corrections in order. |
| `verdict` | Decides whether the filter is tuned, and gathers the `notes`. |

`calibration` learns the screws from a log, by `regression`, and `production` estimates a yield. All of them
share `entries`, for the resonators and couplings of a matrix, and `metrics`, for the quality of a response.
`example` and `arriving` simulate filters.
"""

from synth.tuning.production import Yield, estimate_yield
from synth.tuning.screws import Screws
from synth.tuning.tuner import tune
from synth.tuning.verdict import MultiplexerTuning, Tuning

__all__ = ["MultiplexerTuning", "Screws", "Tuning", "Yield", "estimate_yield", "tune"]
