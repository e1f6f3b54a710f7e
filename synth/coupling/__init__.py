"""Coupling matrices: their response, their design, and every solution of a topology.

| Modules | Job |
|---|---|
| `matrix`, `response`, `bench` | The matrix, its S-parameters and their Jacobian, and its values in hertz |
| `bands` | Where it passes and rejects, as a band-pass, dual-band, band-stop or pass-reject filter |
| `line` | Reference planes on a through line, and the form of cavities along one |
| `topology`, `structure` | Which couplings exist, and what they can realise |
| `similarity`, `rotations` | Changes of a matrix that keep its response |
| `propagation` | Standard errors, Qs and dispersion through those changes |
| `design`, `synthesis`, `given_zeros`, `placement`, `example` | A filter's matrix from its poles and zeros |
| `least_order`, `approximation`, `margins` | The response that meets a mask, and its margins |
| `enumeration`, `homotopy`, `search` | All the solutions of a topology, as bare arrays |
| `solutions`, `ranking`, `verdict` | Those solutions for the user: checked, ranked and explained |
| `equivalents` | Those solutions for extraction, de-embedding and tuning |
"""
