"""Check, discover and diagnose buses with the current law of Kirchhoff. `check` is the way in."""
