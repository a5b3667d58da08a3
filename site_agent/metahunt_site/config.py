"""site.toml: where the agent lives, its policy, and how it answers each analysis."""

import os
import re
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, PrivateAttr

from metahunt.errors import InputError
from metahunt.people.source import Columns, RowSource
from metahunt.protocol.analysis.policy import Epsilon
from metahunt.protocol.names import Name
from metahunt.protocol.scalars import Value
from metahunt.support.files import BACKSLASH_REMEDY, is_there, read_text, read_toml
from metahunt.support.validation import Closed, check_format, validate
from metahunt.tables.spelling import LocalColumn as LocalColumn  # 0.1.0 had it here
from metahunt_site.disclosure.policy import Policy
from metahunt_site.home import Home

FORMAT = 1
Learner = Literal["auto", "linear", "spline", "forest", "boosting", "causal-forest"]


class Recipe(RowSource):
    """How the site answers one analysis."""

    covariates: dict[str, Value] = Field(default_factory=dict)
    learner: Learner = "auto"
    values: Path | None = None
    epsilon: Epsilon | None = None
    hold: bool = False

    def changed(self, **given: Any) -> "Recipe":
        """Return this with what is `given` and not None, such as a command's flags."""
        given = {name: value for name, value in given.items() if value is not None}
        if "data" in given or "query" in given:
            given = {"data": None, "query": None} | given
        given["covariates"] = self.covariates | dict(given.get("covariates", {}))
        return validate(Recipe, dict(self) | given, "An option")


class Config(Closed):
    format: Literal[1] = 1
    home: Path | None = None
    url: str | None = None
    invite: str | None = Field(None, repr=False)
    invite_file: Path | None = None
    allow_http: bool = False
    ca_file: Path | None = None
    poll_seconds: float = Field(60, ge=0.1, le=86_400)
    policy: Policy = Policy()
    trustees_file: Path | None = None
    columns: Columns = Field(default_factory=dict)
    analyses: dict[Name, Recipe] = Field(default_factory=dict)
    _file: Path | None = PrivateAttr(None)
    _overrides: dict[str, Any] = PrivateAttr(default_factory=dict)

    @property
    def file(self) -> Path | None:
        return self._file

    def recipe(self, analysis: str) -> Recipe:
        """Return the analysis's settings, with the columns' settings that serve all analyses."""
        own = self.analyses.get(analysis, Recipe())
        return own.model_copy(update={"usual_columns": self.columns | own.usual_columns})

    def read_again(self) -> "Config":
        """Return what the file says now, under the same flags."""
        return read_config(self._file, **self._overrides) if self._file else self


def read_config(path: Path, **overrides: Any) -> Config:
    """Read the file, whose paths are relative to it. `overrides` that are not None win over it."""
    document = read_toml(path)
    check_format(path, document.get("format"), FORMAT)
    analyses = document.get("analyses")
    recipes = analyses.values() if isinstance(analyses, dict) else ()
    _anchor(document, ("home", "invite_file", "ca_file", "trustees_file"), path)
    for recipe in (recipe for recipe in recipes if isinstance(recipe, dict)):
        _anchor(recipe, ("data", "values"), path)
        _refuse_escapes(recipe.get("database"), "database", path)
        if file := re.fullmatch(r"(sqlite[+\w]*:///)(?!file:)(.+)", str(recipe.get("database"))):
            recipe["database"] = f"{file[1]}{path.parent / file[2]}"
    document |= {name: value for name, value in overrides.items() if value is not None}
    config = validate(Config, document, str(path), code="invalid_config")
    if config.trustees_file:
        listed = [*config.policy.trustees, *read_text(config.trustees_file).split()]
        policy = validate(Policy, dict(config.policy, trustees=listed), str(config.trustees_file))
        config = config.model_copy(update={"policy": policy})
    config._file, config._overrides = path, overrides
    return config


def home_config(home: Path, **overrides: Any) -> Config:
    """Return the site.toml in the home, or else the file that `site run` last read.

    So a forgotten flag cannot drop the site's policy.
    """
    path, store = home / "site.toml", Home(home)
    if not is_there(path) and store.is_enrolled and (remembered := store.membership().config):
        if not os.path.exists(remembered):  # noqa: PTH110 (a protected folder gets this remedy too)
            raise InputError(
                f"This site's policy is in {remembered}, which cannot be found. Put the file "
                f"back, or at {path}.",
                code="unreadable_file",
                mended_by_config=1,
            )
        path = remembered
    if is_there(path):
        return read_config(path, home=home, **overrides)
    given = {name: value for name, value in overrides.items() if value is not None}
    return validate(Config, given | {"home": home}, "An option")


def _anchor(table: dict[str, Any], keys: tuple[str, ...], file: Path) -> None:
    for key in keys:
        if isinstance(table.get(key), str):
            _refuse_escapes(table[key], key, file)
            table[key] = file.parent / os.path.expanduser(table[key])  # noqa: PTH111 (pathlib raises on "~$x")


def _refuse_escapes(value: object, key: str, file: Path) -> None:
    if isinstance(value, str) and re.search(r"[\x00-\x1f]", value):
        raise InputError(
            f"{file}: `{key}` holds a tab, a line break or the like. {BACKSLASH_REMEDY}",
            code="invalid_config",
        )
