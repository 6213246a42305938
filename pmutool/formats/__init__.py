"""Read and write records. A format is one module or folder here, and one entry in `FORMATS`."""

from pmutool.formats.registry import FORMATS, WriteOptions, is_candidate, read, record_files, write

__all__ = ["FORMATS", "WriteOptions", "is_candidate", "read", "record_files", "write"]
