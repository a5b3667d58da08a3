"""Reading zip files that may come from anyone."""

import shutil
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path, PurePosixPath
from typing import IO
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile, ZipInfo

from metahunt.errors import InputError, TooLargeError
from metahunt.support.files import unreadable

MOST_FILES = 100_000
_DAMAGE = (BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, ValueError)
_LITTER = {"__MACOSX", ".DS_Store", "Thumbs.db"}


class Archive:
    """`files` leaves out folders, and the litter that desktops add when they zip."""

    def __init__(self, zipped: ZipFile, name: str) -> None:
        self._zipped, self._name = zipped, name
        entries = [
            entry
            for entry in zipped.infolist()
            if not (entry.is_dir() or _LITTER & set(PurePosixPath(entry.filename).parts))
        ]
        paths = [PurePosixPath(entry.filename.replace("\\", "/")) for entry in entries]
        if len({path.parts[:1] for path in paths}) == 1 and len(paths[0].parts) > 1:
            paths = [PurePosixPath(*path.parts[1:]) for path in paths]  # zipped with its folder
        self.files: dict[str, ZipInfo] = dict(zip(map(str, paths), entries, strict=True))
        if len(self.files) < len(entries):
            raise _damaged(name, f"it holds {Counter(paths).most_common(1)[0][0]} twice")

    def read(self, file: str) -> bytes:
        try:
            self.copy(file, content := BytesIO())
        except OSError:  # a damaged index can point before the file's start
            raise _damaged(self._name, f"{file} cannot be unzipped") from None
        return content.getvalue()

    def copy(self, file: str, into: IO[bytes]) -> None:
        """Unzip in pieces, so that a file which lies about its size never expands beyond it."""
        if file not in self.files:
            raise _damaged(self._name, f"it lacks {file}")
        try:
            with self._zipped.open(self.files[file]) as source:
                shutil.copyfileobj(source, into)
        except _DAMAGE:
            raise _damaged(self._name, f"{file} cannot be unzipped") from None


@contextmanager
def open_archive(source: Path | BytesIO, name: str, most_gib: float | None) -> Iterator[Archive]:
    """Refuse, before unzipping anything, an archive that would be too large."""
    try:
        zipped = ZipFile(source)
    except OSError as error:
        raise unreadable(name, error) from None
    except _DAMAGE:
        raise _damaged(name, "it is not a whole zip file") from None
    with zipped:
        entries = zipped.infolist()
        size = sum(entry.file_size for entry in entries) / 2**30
        if len(entries) > MOST_FILES:
            raise TooLargeError(
                f"{name} holds over {MOST_FILES:,} files. Check where it came from."
            )
        if most_gib is not None and size > most_gib:
            raise TooLargeError(
                f"{name} would take {size:.3g} GiB unzipped, and the limit is {most_gib:g}. If you "
                "expect that, raise --most-gib."
            )
        # zipfile cannot bound what the other methods expand to.
        if any(entry.compress_type not in (ZIP_STORED, ZIP_DEFLATED) for entry in entries):
            raise _damaged(name, "it uses another compression than deflate")
        yield Archive(zipped, name)


def _damaged(name: str, cause: str) -> InputError:
    return InputError(
        f"Cannot use {name}: {cause}. Check that it is the right file, and copy it again from its "
        "source.",
        code="unreadable_file",
    )
