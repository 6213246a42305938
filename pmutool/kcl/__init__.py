"""Check, discover and diagnose buses with the current law of Kirchhoff."""
