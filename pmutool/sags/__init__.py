"""Detect and classify sags, swells and interruptions."""
