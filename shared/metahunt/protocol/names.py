"""Names of sites and analyses. They stand in URLs and file names, so they are kept plain."""

import re
from typing import Annotated

from pydantic import AfterValidator

from metahunt.errors import InputError

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")


def check_name(name: str) -> str:
    if not _NAME.fullmatch(name):
        raise InputError(
            f"{name[:80]!r} cannot be a name. Use up to 64 letters (a to z), digits, dots, "
            "hyphens and underscores, starting with a letter or a digit.",
            code="invalid_name",
        )
    return name


Name = Annotated[str, AfterValidator(check_name)]
