"""From a filter's scattering parameters to a verified circuit."""
