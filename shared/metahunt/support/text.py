"""Text as people save and type it."""

import codecs
import io
import re
import unicodedata
from collections import deque
from collections.abc import Iterable, Mapping
from decimal import Decimal
from itertools import islice

_INVISIBLE = dict.fromkeys(map(ord, "\x00\ufeff\u200b\u200e\u200f"))
_PLAIN_NUMBER = re.compile(r"[+-]?[0-9]{1,20}(\.[0-9]{1,20})?")
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950", "mac_roman", "cp850", "iso8859_2", "iso8859_15"),
)


def decode(raw: bytes) -> str | None:
    """Return Unicode text in any of its encodings, or None if the bytes are something else."""
    try:
        return raw.decode(unicode_encoding(raw))
    except UnicodeDecodeError:
        return None


def unicode_encoding(raw: bytes) -> str:
    """Return the encoding that the first bytes suggest, if this is Unicode at all."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if (odd := raw[1:400:2].count(0)) + (even := raw[0:400:2].count(0)) > len(raw[:400]) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8-sig"


def is_encoded_as(raw: bytes, encoding: str) -> bool:
    pieces = (raw[start : start + 2**20] for start in range(0, len(raw), 2**20))
    try:
        deque(codecs.iterdecode(pieces, encoding), maxlen=0)
    except UnicodeDecodeError:
        return False
    return True


def code_page(raw: bytes, expected: Iterable[str]) -> str:
    """Return the legacy code page that spells most of the `expected` words.

    Only those words and numbers are ever read from the text, so nothing rests on a guess.
    UTF-8 competes too, if all but a few pasted letters are in it.
    """
    words = {label_key(word) for word in expected if not word.isascii()}
    lines = islice((line for line in io.BytesIO(raw) if not line.isascii()), 20_000)
    sample = b"".join(lines)[: 2**21]
    attempt = sample.decode(errors="replace")
    beyond_ascii = len(attempt) - len(attempt.encode("ascii", "ignore"))
    pages = ("utf-8-sig",) * (2 * attempt.count("\ufffd") < beyond_ascii) + _CODE_PAGES
    if not words:
        return pages[0]

    def words_found(page: str) -> int:
        folded = label_key(sample.decode(page, errors="replace"))
        return sum(word in folded for word in words)

    return max(pages, key=words_found)


def label_key(label: str) -> str:
    """Return what two spellings of one header or level share: "Male " and "male", 1 and 1.0."""
    key = " ".join(unicodedata.normalize("NFKC", label).translate(_INVISIBLE).casefold().split())
    return f"{Decimal(key).normalize():f}" if _PLAIN_NUMBER.fullmatch(key) else key


def quoted(names: Iterable[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)


def relabelled(message: str, labels: Mapping[str, str]) -> str:
    """Put a site's label wherever the message quotes its name."""
    return re.sub(r'(?<=")[\w.-]+(?=")', lambda name: labels.get(name[0], name[0]), message)


def counted(number: int, singular: str, plural: str | None = None) -> str:
    return f"{number:,} {singular if number == 1 else plural or singular + 's'}"


def natural_key(name: str) -> list[tuple[int, str]]:
    """Sort "site 9" before "site 10"."""
    parts = re.findall(r"([0-9]{1,18})|([^0-9]+)", name.casefold())
    return [(int(number or -1), words) for number, words in parts]
