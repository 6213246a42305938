"""The tables: their schemas, and how they are kept."""
