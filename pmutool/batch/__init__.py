"""Find records, run them on an executor, resume."""
