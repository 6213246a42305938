"""Members of ZIP files: their names, and scratch copies of them within limits."""

import errno
import re
import shutil
import weakref
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath
from tempfile import mkdtemp
from zipfile import BadZipFile, ZipFile, ZipInfo

from pmutool.errors import RecordError
from pmutool.formats.comtrade.files import MAX_COMPANION_BYTES, is_companion
from pmutool.formats.text import is_utf8

LARGEST_UNPACKED_BYTES = 16 << 30
"""This is the limit for the files of one record."""
# Waveforms pack by 2 to 20. A large member that packs far better is taken for a ZIP bomb.
LARGEST_PACKING_RATIO = 200
_ANY_RATIO_BYTES = 256 << 20
_ENCRYPTED_FLAG, _UTF8_FLAG = 0x1, 0x800
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *", re.IGNORECASE)


def open_zip(path: Path) -> ZipFile:
    try:
        return ZipFile(path)
    except (BadZipFile, NotImplementedError, ValueError) as error:
        remedy = "copy or download it again"
        raise RecordError(f"is a damaged ZIP file: {error}", path=path, remedy=remedy) from None


def folders_of(archive: ZipFile, encoding: str | None) -> dict[str, dict[str, str]]:
    """Return the members by their folder, such as "a/b/", and then by their decoded name."""
    folders: defaultdict[str, dict[str, str]] = defaultdict(dict)
    for member in archive.infolist():
        text = _decoded_name(member, encoding)
        *parents, name = [p for p in re.split(r"[/\\]", text) if p not in ("", ".", "..")] or ["_"]
        if not text.endswith(("/", "\\")):
            folders["".join(f"{each}/" for each in parents)][name] = member.filename
    return dict(sorted(folders.items()))


def _decoded_name(member: ZipInfo, encoding: str | None) -> str:
    """A name without the UTF-8 flag should be in cp437, but packers use UTF-8 or their own page."""
    if member.flag_bits & _UTF8_FLAG or member.filename.isascii():
        return member.filename
    # On Windows, `filename` has lost each byte 0x5C, which may be half of a GBK character.
    raw = member.orig_filename.partition("\0")[0].encode("cp437")
    is_usable = encoding and b"\0" not in ".".encode(encoding)  # No name is in UTF-16.
    with suppress(UnicodeError):
        return raw.decode(encoding if encoding and is_usable and not is_utf8(raw) else "utf-8")
    return member.filename


class Unpacked:
    """The members of one record in a scratch folder, which is removed with this object.

    `file` is the copy of the first member. Its name is like `name`, since errors quote it.
    """

    def __init__(self, archive: ZipFile, members: Sequence[str], name: str) -> None:
        entries = [archive.getinfo(each) for each in members]
        _check_limits([each for each in entries if not is_companion(each.filename)])
        scratch = Path(mkdtemp(prefix="pmutool-"))
        self.remove = weakref.finalize(self, shutil.rmtree, scratch, ignore_errors=True)
        endings = map(_safe_ending, (name, *members[1:]))
        targets = [scratch / f"{_safe_stem(name)}{ending}" for ending in endings]
        self.file = targets[0]
        try:
            for entry, target in zip(entries, targets, strict=True):
                if is_companion(entry.filename):
                    target.write_bytes(_companion(archive, entry))
                    continue
                with archive.open(entry) as packed, target.open("wb") as file:
                    shutil.copyfileobj(packed, file)
        except Exception as error:  # Each compression method has errors of its own.
            self.remove()
            remedy = "unpack it with the program that packed it"
            if getattr(error, "errno", None) == errno.ENOSPC:
                remedy = "set TMPDIR to a folder with more free space"
            raise RecordError(f"cannot be unpacked: {error}", remedy=remedy) from None


def _companion(archive: ZipFile, entry: ZipInfo) -> bytes:
    """Return an HDR or DMF such that the reader notes, and passes over, a huge or damaged one."""
    try:
        with archive.open(entry) as packed:
            return packed.read(MAX_COMPANION_BYTES + 1)
    except Exception:  # Each compression method has errors of its own.
        return b"\0damaged"


def _check_limits(entries: list[ZipInfo]) -> None:
    if any(entry.flag_bits & _ENCRYPTED_FLAG for entry in entries):
        raise RecordError("is encrypted", remedy="unpack it with its password")
    size = sum(entry.file_size for entry in entries)
    packed = sum(entry.compress_size for entry in entries)
    if size > min(LARGEST_UNPACKED_BYTES, max(_ANY_RATIO_BYTES, LARGEST_PACKING_RATIO * packed)):
        raise RecordError(
            f"would unpack from {packed / 1e6:.0f} MB to {size / 1e6:.0f} MB, over the limit",
            remedy="unpack it yourself if you trust it",
        )


def _safe_stem(name: str) -> str:
    """Return a stem that cannot lead out of its folder or name a Windows device."""
    stem = re.sub(r"[^\w ,()-]", "_", PurePosixPath(name).stem)[:60]
    return f"_{stem}" if _WINDOWS_DEVICE.fullmatch(stem) else stem


def _safe_ending(name: str) -> str:
    endings = PurePosixPath(name).suffixes
    kept = endings[-2:] if name.lower().endswith(".gz") else endings[-1:]
    return re.sub(r"[^\w.]", "_", "".join(kept))
