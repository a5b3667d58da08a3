"""Prints the public surface of whichever MetaHunt is on the path, one promise a line.

A line holds only what a program can rely on, so a later release has every line of an earlier one.
"""

import inspect
import re
from dataclasses import fields, is_dataclass
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import typer
from fastapi.routing import iter_route_contexts

PACKAGES = ("metahunt", "metahunt_coordinator", "metahunt_site", "metahunt_cli")
PACKAGES += ("metahunt_rehearsal",) * bool(find_spec("metahunt_rehearsal"))
IMPORTED_BY_EXAMPLES = (
    "metahunt.files.make_private_folder",
    "metahunt.protocol.question.Feature",
    "metahunt.tables.delimited.open_table",
    "metahunt.tables.numbers.is_missing",
    "metahunt.text.label_key",
    "metahunt_coordinator.server.running",
)
IMPORTED_SINCE_0_2 = (
    "metahunt_cli.rehearsal.agents.Member",
    "metahunt_cli.rehearsal.agents.run_agents",
)
SINCE_0_3 = ("metahunt_rehearsal", "metahunt_site.trustee")


def surface():
    return sorted({*python_names(), *commands(), *routes(), *error_codes()})


def python_names():
    version = tuple(map(int, import_module("metahunt").__version__.split(".")[:2]))
    names = [*IMPORTED_BY_EXAMPLES, *(IMPORTED_SINCE_0_2 if version >= (0, 2) else ())]
    for module in ("metahunt", "metahunt_site.agent", *(SINCE_0_3 if version >= (0, 3) else ())):
        names += [f"{module}.{name}" for name in import_module(module).__all__]
    names += [f"metahunt.errors.{n}" for n in vars(import_module("metahunt.errors")) if n[0] != "_"]
    for name in names:
        module, _, last = name.rpartition(".")
        thing = getattr(import_module(module), last)
        yield from _class(name, thing) if isinstance(thing, type) else _callable(name, thing)


def commands():
    def walk(name, command):
        yield f"command {name}"
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        for parameter in command.params:
            spellings = [*parameter.opts, *parameter.secondary_opts]
            if parameter in arguments:
                spellings = [f"argument {arguments.index(parameter) + 1}"]
            yield from (f"command {name} {spelling}" for spelling in spellings)
            if parameter.envvar:
                yield f"command {name} ${parameter.envvar}"
        required = [p.name if p in arguments else p.opts[0] for p in command.params if p.required]
        yield f"command {name} needs only: {' '.join(required)}".strip()
        for word, inner in getattr(command, "commands", {}).items():
            yield from walk(f"{name} {word}", inner)

    return walk("metahunt", typer.main.get_command(import_module("metahunt_cli.main").app))


def routes():
    with (
        TemporaryDirectory() as folder,
        import_module("metahunt_coordinator.home").open_home(Path(folder)) as coordinator,
    ):
        app = import_module("metahunt_coordinator.server").create_app(coordinator)
    for route in iter_route_contexts(app.routes):
        yield from (f"route {method} {route.path}" for method in route.methods or ())
    reference = app.openapi()
    schemas = reference["components"]["schemas"]
    for path, operations in reference["paths"].items():
        for method, operation in operations.items():
            route = f"route {method.upper()} {path}"
            yield from (f"{route} ?{p['name']}" for p in operation.get("parameters", ()))
            parts = {"takes": operation.get("requestBody", {})}
            parts |= {f"gives {s}": part for s, part in operation["responses"].items() if s < "3"}
            for verb, part in parts.items():
                for media, body in part.get("content", {}).items():
                    yield f"{route} {verb} {media}"
                    named = _fields(body.get("schema", {}), schemas)
                    yield from (f"{route} {verb} {field}" for field in named)
    yield from (f"problem {field}" for field in _fields(schemas["Problem"], schemas))


def error_codes():
    for package in PACKAGES:
        for file in Path(import_module(package).__file__).parent.rglob("*.py"):
            found = re.findall(r'\bcode ?= ?"(\w+)"', file.read_text("utf-8"))
            yield from (f"error {code}" for code in found)


def _class(name, kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("metahunt")]
    if issubclass(kind, BaseException):
        yield from (f"python {name} is a {base.__name__}" for base in kind.__mro__[1:-2])
        if isinstance(code := getattr(kind, "code", None), str):
            yield f"python {name}.code = {code}"
    if "__init__" in {member for base in own for member in vars(base)} or hasattr(
        kind, "model_fields"
    ):
        yield from _callable(name, kind)
    attributes = [field.name for field in fields(kind)] if is_dataclass(kind) else []
    fitted = (inspect.getdoc(kind) or "").partition("Attributes\n")[2]
    attributes += re.findall(r"\b([a-z_]+_)(?:,| :)", fitted)
    yield from (f"python {name}.{attribute}" for attribute in attributes)
    for member, thing in ((m, t) for base in own for m, t in vars(base).items()):
        is_public = member in ("__enter__", "__exit__") or not member.startswith(("_", "model_"))
        if is_public and inspect.isfunction(thing) and not member.endswith("_request"):
            yield from _callable(f"{name}.{member}", thing)
        elif is_public and isinstance(thing, property):
            yield f"python {name}.{member}"


def _callable(name, thing):
    parameters = inspect.signature(thing).parameters.values()
    required = []
    for place, parameter in enumerate(parameters, 1):
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            yield f"python {name}({'*' if parameter.kind is parameter.VAR_POSITIONAL else '**'})"
            continue
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield f"python {name}({parameter.name} at {place})"
        if parameter.default is parameter.empty:
            required.append(parameter.name)
        else:
            default = "..." if inspect.isfunction(parameter.default) else repr(parameter.default)
            yield f"python {name}({parameter.name}={default})"
    yield f"python {name} needs only: {' '.join(required)}".strip()


def _fields(schema, schemas, path=""):
    if "$ref" in schema:
        schema = schemas[schema["$ref"].rpartition("/")[2]]
    for value in schema.get("enum", ()):
        yield f"{path}={value}"
    for name, inner in schema.get("properties", {}).items():
        yield f"{path}.{name}"
        yield from _fields(inner, schemas, f"{path}.{name}")
    nested = [*schema.get("anyOf", ()), *schema.get("oneOf", ())]
    nested += [schema.get("items"), schema.get("additionalProperties")]
    for inner in nested:
        if isinstance(inner, dict):
            yield from _fields(inner, schemas, path)


if __name__ == "__main__":
    print(*surface(), sep="\n")
