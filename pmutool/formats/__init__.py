"""Read and write records. Each format is a package here, and an entry in `registry.FORMATS`."""

from pmutool.formats.registry import FORMATS, WriteOptions, is_candidate, read, record_files, write

__all__ = ["FORMATS", "WriteOptions", "is_candidate", "read", "record_files", "write"]
