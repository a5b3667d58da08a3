"""Reading and writing small files, with errors that name the file and writes that never tear."""

import os
import tempfile
import tomllib
from pathlib import Path
from typing import Any

from metahunt.errors import InputError
from metahunt.text import decode


def read_bytes(path: Path, most: int = -1) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(most)
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Check the path and its permissions.",
            code="unreadable_file",
        ) from None


def read_text(path: Path) -> str:
    """Read a file that a person may have saved from any editor."""
    text = decode(read_bytes(path))
    if text is None:
        raise InputError(f"{path} is not Unicode text. Save it as UTF-8.", code="unreadable_file")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Correct it there; text needs straight quotes, "
            "and a Windows path needs single ones.",
            code="invalid_toml",
        ) from None


def write_atomically(path: Path, content: bytes, *, private: bool = True) -> None:
    """Leave the old file or the whole new one, even if the machine loses power."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".writing-") as folder:
            draft = Path(folder, path.name)
            draft.touch(0o600 if private else 0o666)
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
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


def unwritable(path: Path, error: OSError) -> InputError:
    return InputError(
        f"Cannot write {path}: {error.strerror}. Check the path, its permissions and free space.",
        code="unwritable_file",
    )


def _sync_folder(folder: Path) -> None:
    if os.name == "posix":  # Windows cannot open a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
