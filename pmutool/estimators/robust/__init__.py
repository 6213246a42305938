"""The default method: harmonic least squares on windows that keep clear of the edges."""
