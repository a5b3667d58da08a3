import io
import shutil
import subprocess
import tarfile
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.federation import ROOT, absent
from tests.processes import WarmPython, finish

RELEASES = {"0.1.0": "8ba0046a3c9ab27515433a298f6b1da472df7d78"}
SOURCES = ("shared", "coordinator", "site_agent", "services")


@dataclass(frozen=True)
class Released:
    """A release's own sources, to run as processes."""

    version: str
    root: Path

    @property
    def python(self):
        return [WarmPython(tuple(self.root / folder for folder in SOURCES))]

    @property
    def program(self):
        return [*self.python, "-m", "metahunt_cli"]

    def run(self, *words, **options):
        return finish([*self.program, *words], **options)

    def script(self, text, *arguments, **options):
        return finish([*self.python, "-c", text, *arguments], **options)


@pytest.fixture(scope="session", params=RELEASES)
def old(request, tmp_path_factory):
    command = ["git", "-C", ROOT, "archive", RELEASES[request.param], *SOURCES, "examples"]
    found = shutil.which("git") and subprocess.run(command, capture_output=True)
    if not found or found.returncode:
        absent(f"git history is absent: release {request.param} needs a full clone")
    released = Released(request.param, tmp_path_factory.mktemp("released"))
    with tarfile.open(fileobj=io.BytesIO(found.stdout)) as archive:
        archive.extractall(released.root, filter="data")
    where = "import metahunt, metahunt_site; print(metahunt.__file__, metahunt_site.__file__)"
    assert released.script(where).count(str(released.root)) == 2
    return released
