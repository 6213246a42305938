"""The columns of every table."""

SCHEMA_VERSION = 2
"""Of results folders. It rises when a later reader must treat stored results differently."""
