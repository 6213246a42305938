"""Open what was just written, so that pmutool leaves no file that it would refuse."""

from collections.abc import Callable
from pathlib import Path

from pmutool.errors import OutputError, RecordError
from pmutool.options import ReadOptions
from pmutool.record import Record


def read_back(
    read: Callable[[Path, ReadOptions], Record], scratch: Path, target: Path, record: Record
) -> list[str]:
    """Refuse a file that would not open or would lose a channel, and note a changed length."""
    remedy = "another format, such as .h5 or .cfg"
    try:
        back = read(scratch, ReadOptions())
    except RecordError as error:
        cause = f"was not written, because pmutool could not read it back: {error.cause}"
        raise OutputError(cause, path=target, remedy=remedy) from None
    counts = [(len(each.channels), len(each.status_channels)) for each in (record, back)]
    if counts[0] != counts[1]:
        cause = "was not written, because pmutool would not find all of its channels again"
        raise OutputError(cause, path=target, remedy=remedy)
    if back.sample_count == record.sample_count:
        return []
    return [f"The times are so uneven that pmutool reads back {back.sample_count:,} samples."]
