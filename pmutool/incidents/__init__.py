"""Across records: one disturbance, both ends of its line, and the indices of each site."""

from pmutool.incidents.folder import ArchiveStudy, study_folder

__all__ = ["ArchiveStudy", "study_folder"]
