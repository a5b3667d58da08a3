"""site.toml: where the agent lives, and which analyses the operator lets it answer."""

import os
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from metahunt.files import read_toml
from metahunt.protocol.covariates import Value
from metahunt.protocol.names import Name
from metahunt.validation import Closed, validate


class Allowed(Closed):
    data: Path
    covariates: dict[str, Value] = Field(default_factory=dict)
    decimal: Literal[".", ","] | None = None
    learner: Literal["auto", "linear", "spline", "forest", "boosting"] = "auto"


class Config(Closed):
    format: Literal[1] = 1
    home: Path
    url: str | None = None
    invite: str | None = Field(None, repr=False)
    invite_file: Path | None = None
    allow_http: bool = False
    poll_seconds: float = Field(60, ge=0.1, le=86_400)
    analyses: dict[Name, Allowed] = Field(min_length=1)


def read_config(path: Path, **overrides: Any) -> Config:
    """Read the file, whose paths are relative to it. `overrides` that are not None win over it."""
    document = read_toml(path)
    analyses = document.get("analyses")
    places = [(document, "home"), (document, "invite_file")]
    if isinstance(analyses, dict):
        places += [(entry, "data") for entry in analyses.values() if isinstance(entry, dict)]
    for table, key in places:
        if isinstance(table.get(key), str):
            table[key] = path.parent / os.path.expanduser(table[key])  # noqa: PTH111 (pathlib raises on "~$x")
    document |= {name: value for name, value in overrides.items() if value is not None}
    return validate(Config, document, str(path), code="invalid_config")
