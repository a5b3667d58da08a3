"""How a coordinator is run. Each field can be set as METAHUNT_ and its name in capitals."""

import re
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, Field, SecretStr, ValidationError, field_validator, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from metahunt.errors import InputError
from metahunt.support.validation import describe

# Under one of these, a path whose prefix a proxy has stripped could look as if it still had it.
OWN_PATHS = (
    *("analyses", "assets", "audit", "docs", "fits", "healthz", "invites", "metrics"),
    *("openapi.json", "readyz", "sign-in", "sign-out", "sites", "static-offline-docs", "v1"),
)


def is_address(url: str) -> bool:
    """It goes into a command that sites copy, so it holds nothing that a shell would act on."""
    return bool(re.fullmatch(r"https?://[\w.:\[\]-]+(/[\w./~%-]*)?", url, re.ASCII))


class Settings(BaseModel):
    database_url: SecretStr | None = None
    key_file: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    path_prefix: str = ""
    public_url: str | None = None
    trusted_proxies: str = "127.0.0.1,::1"
    log_format: Literal["auto", "json", "text"] = "auto"
    stop_seconds: float = Field(8, ge=0, le=86_400)
    dead_worker_seconds: float = Field(60, ge=1, le=86_400)
    site_token_days: float = Field(90, gt=0, le=730)
    most_body_mib: int = Field(32, ge=1)
    most_queued_fits: int = Field(20, ge=1)
    requests_per_minute: int = Field(60_000, ge=1)
    site_requests_per_minute: int = Field(600, ge=1)
    most_stored_fits: int = Field(20_000, ge=1)
    failures_per_minute: int = Field(100, ge=1)

    @field_validator("public_url")
    @classmethod
    def _url_is_plain(cls, given: str | None) -> str | None:
        if given and not is_address(given):
            raise ValueError("give the whole address, such as https://hub.example.org")
        return given.rstrip("/") if given else None

    @field_validator("path_prefix")
    @classmethod
    def _prefix_is_plain(cls, given: str) -> str:
        if not (path := given.strip().strip("/")):
            return ""
        parts = path.split("/")
        if not all(re.fullmatch(r"[\w~-][\w.~-]*", part, re.ASCII) for part in parts):
            raise ValueError(
                "give only the path, such as /research/metahunt, in letters, digits, dots, "
                "hyphens and underscores"
            )
        if parts[0] in OWN_PATHS:
            raise ValueError(
                f"/{parts[0]} is one of the coordinator's own paths; start with another word"
            )
        return f"/{path}"

    @model_validator(mode="after")
    def _tls_is_whole(self) -> Self:
        if self.tls_key and not self.tls_cert:
            raise ValueError("a TLS key needs its certificate; give --tls-cert too")
        return self


class _Environment(BaseSettings, Settings):
    model_config = SettingsConfigDict(env_prefix="METAHUNT_", env_ignore_empty=True)


def read_settings(**flags: Any) -> Settings:
    """Read the environment. A flag that was given wins over it."""
    try:
        return _Environment(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        findings = [
            {**finding, "loc": [f"METAHUNT_{name}".upper() for name in finding["loc"]]}
            for finding in error.errors()
        ]
        raise InputError(
            f"A setting is not valid. {describe(findings)}", code="invalid_setting"
        ) from None
