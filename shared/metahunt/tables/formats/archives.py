"""One table inside a gzip, bzip2, xz or zip file."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO, Any

from metahunt.support.text import label_key
from metahunt.tables.formats import limits
from metahunt.tables.formats.header import unreadable

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_OF_A_WORKBOOK = ("[content_types].xml", "mimetype", "content.xml", "xl/")
_NO_TABLES = (".md", ".pdf", ".doc", ".docx", ".do", ".sps", ".sas", ".r", ".json", ".html")
_PIECE = 2**22


def is_plain_zip(path: Path) -> bool:
    """A workbook is a zip file too."""
    try:
        with zipfile.ZipFile(path) as archive:
            return not any(name.lower().startswith(_OF_A_WORKBOOK) for name in archive.namelist())
    except zipfile.BadZipFile:
        return False


@contextmanager
def unpacked(path: Path, head: bytes, member: str | None) -> Iterator[Path]:
    """Yield a private copy of the content, named as the archive, and within the limit."""
    with TemporaryDirectory() as folder:
        copy, size, is_whole = Path(folder, path.name), 0, False
        try:
            with ExitStack() as stack, copy.open("wb") as out:
                source = _opened(path, head, member, stack)
                while piece := source.read(_PIECE):
                    limits.check_bytes(f"{path.name}, unpacked,", size := size + out.write(piece))
            is_whole = True
        except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile):
            pass  # what the library says may quote the content, so it is not even chained
        if not is_whole:
            raise unreadable(
                f"{path.name} is compressed, and cannot be unpacked: it is damaged or has a "
                "password, or there is no room for temporary files. Unpack it yourself, or export "
                "it again."
            )
        yield copy


def _opened(path: Path, head: bytes, member: str | None, stack: ExitStack) -> IO[bytes]:
    for start, opener in _OPENERS.items():
        if head.startswith(start):
            file: IO[bytes] = stack.enter_context(opener(path))
            return file
    archive = stack.enter_context(zipfile.ZipFile(path))
    names = [n for n in archive.namelist() if _may_be_a_table(PurePosixPath(n)) and n[-1] != "/"]
    if len(names) > 1 and member:
        key = label_key(member)
        names = [n for n in names if key in map(label_key, (n, PurePosixPath(n).name))] or names
    if len(names) != 1:
        raise unreadable(
            f"{path.name} holds {len(names)} files that could be the table. Pack only one. For a "
            "site's rows, `sheet` chooses by the file's name.",
            mended_by_sheet=1,
        )
    return stack.enter_context(archive.open(names[0]))


def _may_be_a_table(name: PurePosixPath) -> bool:
    is_litter = any(part.startswith((".", "__MACOSX")) for part in name.parts)
    return not (is_litter or name.stem.lower() == "readme" or name.suffix.lower() in _NO_TABLES)
