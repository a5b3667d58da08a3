"""A target model's file: plain JSON with a digest, which holds no code and runs none."""

import json
from pathlib import Path
from typing import Any

from metahunt.errors import InputError, TooLargeError
from metahunt.protocol.documents.target_model import FORMAT, ModelDocument
from metahunt.protocol.keys import digest
from metahunt.support.files import read_bytes
from metahunt.support.text import decode
from metahunt.support.validation import check_format, validate

MOST_BYTES = 64 * 2**20
START = b'{"metahunt": "target model"'
_STAYS = (
    "This model was updated with a site's own rows and holds traces of them. It stays at that site."
)
_AGAIN = "Get the file again from where it was made, and do not edit it."


def as_bytes(document: ModelDocument) -> bytes:
    fields = document.model_dump(mode="json", exclude_none=True, exclude={"warning", "digest"})
    head = {name: fields.pop(name) for name in ("metahunt", "format")}
    fields = head | ({"warning": _STAYS} if document.own_rows else {}) | fields
    return json.dumps(fields | {"digest": _digest(fields)}).encode() + b"\n"


def read_model(path: Path) -> ModelDocument:
    if len(content := read_bytes(path, MOST_BYTES + 1)) > MOST_BYTES:
        raise TooLargeError(
            f"{path} is over {MOST_BYTES >> 20} MiB, which no model is. Check that it is the right "
            "file."
        )
    return parse_model(content, path)


def parse_model(content: bytes, path: Path | str) -> ModelDocument:
    try:
        fields = json.loads(decode(content) or "")
    except (ValueError, RecursionError):
        raise _damaged(path, "is not JSON, or was cut short") from None
    if not (isinstance(fields, dict) and fields.get("metahunt") == "target model"):
        raise _damaged(path, "is no target model, such as `metahunt analysis model` writes")
    check_format(path, fields.get("format"), FORMAT)
    if fields.pop("digest", None) != _digest(fields):
        raise _damaged(path, "is damaged: its content does not match its digest")
    fields.pop("warning", None)
    return validate(ModelDocument, fields, str(path), code="unreadable_file")


def _digest(fields: dict[str, Any]) -> str:
    return digest(json.dumps(fields, sort_keys=True).encode())


def _damaged(path: Path | str, cause: str) -> InputError:
    return InputError(f"{path} {cause}. {_AGAIN}", code="unreadable_file")
