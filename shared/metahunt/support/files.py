"""Reading and writing small files, with errors that name the file and writes that never tear."""

import errno
import os
import re
import secrets
import shutil
import sys
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from metahunt.errors import InputError
from metahunt.support.text import decode

IMAGE_USER = 10001
BACKSLASH_REMEDY = (
    "In double quotes a backslash starts an escape, so a Windows path needs single ones, as in "
    "'C:\\data\\rows.csv', or forward slashes."
)


def read_bytes(path: Path, most: int = -1) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(most)
    except OSError as error:
        raise unreadable(path, error) from None


def is_there(path: Path) -> bool:
    """From Python 3.14, `Path.exists` says no where it may not look. A policy must not go so."""
    try:
        path.lstat()
    except (FileNotFoundError, NotADirectoryError):
        return False
    except OSError as error:
        raise unreadable(path, error) from None
    return True


def read_text(path: Path) -> str:
    """Read a file that a person may have saved from any editor."""
    text = decode(read_bytes(path))
    if text is None:
        raise InputError(f"{path} is not Unicode text. Save it as UTF-8.", code="unreadable_file")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1] if number else text.rstrip().split("\n")[-1]
        raise InputError(
            f"{path} is not valid TOML: {error}. {_toml_remedy(line)}", code="invalid_toml"
        ) from None


def _toml_remedy(line: str) -> str:
    if re.search(r'"[^"]*\\', line):
        return BACKSLASH_REMEDY
    keys = re.findall(r"(?:^|[{,])([^{,=]+)=", re.sub(r"""".*?"|'.*?'|#.*""", "x", line))
    if not all(re.fullmatch(r"[A-Za-z0-9_.-]+", key.strip()) for key in keys):
        return (
            "A key with anything but the letters A to Z, digits, - and _ needs quotation marks, "
            'as in "<5" = "under five".'
        )
    return "Correct it there; text needs straight quotes, and a Windows path needs single ones."


def write_atomically(path: Path, content: bytes | Iterable[bytes], *, private: bool = True) -> None:
    """Leave the old file or the whole new one, even if the machine loses power."""
    try:
        with scratch_folder(path.parent, private=private) as folder:
            draft = folder / path.name
            draft.touch(0o600 if private else 0o666)
            with draft.open("wb") as file:
                file.writelines([content] if isinstance(content, bytes) else content)
                file.flush()
                sync(file.fileno())
            draft.replace(path)
        _sync_folder(path.parent)
    except OSError as error:
        raise unwritable(path, error) from None


def replace_durably(source: Path, target: Path) -> None:
    try:
        source.replace(target)
        _sync_folder(target.parent)
    except OSError as error:
        raise unwritable(target, error) from None


def make_private_folder(path: Path) -> None:
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise unwritable(path, error) from None


@contextmanager
def scratch_folder(parent: Path, *, private: bool = True) -> Iterator[Path]:
    """Make a folder for drafts in `parent`, and remove it afterwards.

    `tempfile` will not do on Windows. Its folder admits only the owner, and a file moved out stays
    so. It also takes a refusal for a name in use, and tries other names almost without end.
    """
    parent.mkdir(parents=True, exist_ok=True)
    folder = parent / f".writing-{secrets.token_hex(6)}"
    folder.mkdir(0o700 if private else 0o777)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def sync(descriptor: int) -> None:
    """Return once the content is on the disk itself. macOS's fsync stops at the drive's cache."""
    if sys.platform == "darwin":
        import fcntl

        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
        except OSError as error:
            # Network shares lack it. Any other failure is a failed write.
            if error.errno not in (errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOTTY, errno.EINVAL):
                raise
    os.fsync(descriptor)


def unreadable(path: Path | str, error: OSError) -> InputError:
    return InputError(
        f"Cannot read {path}: {error.strerror}. Check the path and its permissions."
        f"{access_advice(error, 'rX')}",
        code="unreadable_file",
    )


def unwritable(path: Path, error: OSError) -> InputError:
    return InputError(
        f"Cannot write {path}: {error.strerror}. Check the path, its permissions and free space."
        f"{access_advice(error, 'rwX')}",
        code="unwritable_file",
    )


def access_advice(error: OSError, rights: str) -> str:
    """Name who was refused: in a container, that is not the person who owns the files."""
    if sys.platform == "win32" or not isinstance(error, PermissionError):
        return ""
    return (
        f" This runs as user {os.geteuid()}. MetaHunt's containers run as user {IMAGE_USER}, and a "
        "mounted folder keeps its permissions, so for one of them run this on the host: "
        f"setfacl -R -m u:{IMAGE_USER}:{rights} FOLDER"
    )


def _sync_folder(folder: Path) -> None:
    if os.name == "posix":  # Windows cannot open a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync(descriptor)
        finally:
            os.close(descriptor)


def is_for_word(report: Path) -> bool:
    if (ending := report.suffix.lower()) not in ("", ".html", ".htm", ".docx"):
        raise InputError(
            f'A report is not written as "{ending}". Give a name that ends in .html or .docx.'
        )
    return ending == ".docx"
