"""Across records: one disturbance, both ends of its line, and the indices of each site."""
