"""docker-compose.yml and its Dockerfiles, as commands for local processes."""

import json
import os
import re
import shlex
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import yaml

from tests.federation import ROOT

COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())


def image(dockerfile):
    """Return the instructions of the last stage."""
    stage = (ROOT / dockerfile).read_text().replace("\\\n", "").rpartition("\nFROM ")[2]
    return dict(re.findall(r"^([A-Z]+) (.*)$", stage, re.MULTILINE))


@dataclass(frozen=True)
class Service:
    command: list[str]
    environment: dict[str, str]
    health_check: list[str]
    depends_on: dict[str, str]


def local_service(name, volumes: Path, port: int, database_url: str) -> Service:
    """Volumes become folders, and the coordinator's address becomes a port on loopback.

    The tests' own PostgreSQL stands in for the service `database`.
    """
    service = COMPOSE["services"][name]
    volumes.mkdir(exist_ok=True)
    built = image(service["build"]["dockerfile"])
    places = {"coordinator:8000": f"127.0.0.1:{port}", "0.0.0.0": "127.0.0.1", "8000": str(port)}
    for target in [built["VOLUME"], *service.get("tmpfs", [])]:  # a container has its own of these
        places[target] = tempfile.mkdtemp(dir=volumes)
    for mount in service["volumes"]:
        source, target = mount.split(":")[:2]
        if source in COMPOSE["volumes"]:
            (volumes / source).mkdir(parents=True, exist_ok=True)
        places[target] = str((volumes if source in COMPOSE["volumes"] else ROOT) / source)

    def local(text):
        # A path that no volume of this service holds would be missing in its container too.
        for path in re.findall(r"(?<![\w/:])/(?:var|etc|srv)/[\w/.]+", text):
            assert path.startswith(tuple(places)), f"{name} has no volume for {path}"
        moved = re.sub("|".join(map(re.escape, places)), lambda found: places[found[0]], text)
        return moved.replace("$$", "$")

    command = service.get("command") or json.loads(built["CMD"])
    command = shlex.split(command) if isinstance(command, str) else command
    command = (service.get("entrypoint") or json.loads(built["ENTRYPOINT"])) + command
    variables = dict(pair.split("=") for pair in built["ENV"].split()) | service.get(
        "environment", {}
    )
    environment = os.environ | {key: local(value) for key, value in variables.items()}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    if "METAHUNT_DATABASE_URL" in variables:
        environment["METAHUNT_DATABASE_URL"] = database_url
        environment["PGPASSWORD"] = os.environ.get("PGPASSWORD", "")
    check = json.loads(built.get("HEALTHCHECK", "CMD []").partition("CMD")[2])
    check = service.get("healthcheck", {}).get("test", ["CMD", *check])[1:]
    needs = service.get("depends_on", {})
    return Service(
        list(map(local, command)),
        environment,
        list(map(local, check)),
        {other: need["condition"] for other, need in needs.items() if other != "database"},
    )
