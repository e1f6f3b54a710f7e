"""How each result is shown and saved: one module for each kind of result."""
