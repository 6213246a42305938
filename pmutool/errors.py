"""The errors that pmutool raises on purpose. Each has a cause and, where one exists, a remedy."""

from os import PathLike


class PmutoolError(Exception):
    """The root of every expected error.

    Parameters
    ----------
    cause
        What is wrong, with the value found, as a lower-case clause.
    path
        The file that it is about, if any.
    remedy
        What the user can do next, as a clause that reads well after "try:".

    Examples
    --------
    >>> print(pmutool.PmutoolError("is empty", path="a.cfg", remedy="another file"))
    a.cfg: is empty
      try: another file
    """

    def __init__(
        self, cause: str, *, path: str | PathLike[str] | None = None, remedy: str | None = None
    ) -> None:
        super().__init__(cause)
        self.cause = cause
        self.path = None if path is None else str(path)
        self.remedy = remedy

    @property
    def message(self) -> str:
        """The cause and the remedy on one line."""
        return f"{self.cause}; try: {self.remedy}" if self.remedy else self.cause

    def __str__(self) -> str:
        where = f"{self.path}: " if self.path else ""
        remedy = f"\n  try: {self.remedy}" if self.remedy else ""
        return f"{where}{self.cause}{remedy}"


class UsageError(PmutoolError, ValueError):
    """An option, argument, parameter or site file is wrong.

    Examples
    --------
    >>> pmutool.SagSettings(threshold_pu=90)
    Traceback (most recent call last):
    pmutool.errors.UsageError: the sag threshold must lie between 0 and 1 per unit, not 90
      try: 0.9 for 90 %
    """


class RecordError(PmutoolError):
    """A record cannot be read or processed.

    Examples
    --------
    >>> pmutool.read("absent.cfg")
    Traceback (most recent call last):
    pmutool.errors.RecordError: absent.cfg: ...
    """


class NotARecordError(RecordError):
    """A file holds something other than a record. A folder search passes it over."""


class NothingToAnalyseError(RecordError):
    """A sound record has nothing for this analysis. A batch lists it as skipped."""


class OutputError(PmutoolError):
    """An output cannot be written.

    Examples
    --------
    >>> pmutool.write(pmutool.read("samples/record.cfg"), "samples/bus.h5")
    Traceback (most recent call last):
    pmutool.errors.OutputError: ...exists...
    """


class PmutoolWarning(UserWarning):
    """Part of a record is lost, or it has nothing to analyse.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=pmutool.PmutoolWarning):
    ...     pmutool.estimate(pmutool.Record.from_arrays({"va": [0, 0]}, sample_rate_hz=1000))
    Traceback (most recent call last):
    pmutool.errors.PmutoolWarning: arrays: ...
    """
