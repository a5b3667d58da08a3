import io
import shutil
import subprocess
import tarfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pytest

from tests.federation import ROOT, absent
from tests.processes import WarmPython, finish

RELEASES = {
    "0.1.0": "8ba0046a3c9ab27515433a298f6b1da472df7d78",
    "0.2.0": "b7f18acb6ef9ae1ae58454f40f1d249c56db8a0d",
}
NEWEST_FORMATS = {"0.1.0": 1, "0.2.0": 2}  # of a manifest, and of a site's home
SOURCES = ("shared", "coordinator", "site_agent", "services")


@dataclass(frozen=True)
class Released:
    """A release's own sources, to run as processes."""

    version: str
    root: Path

    @property
    def too_new(self):
        """The first format that it cannot read."""
        return NEWEST_FORMATS[self.version] + 1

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
    return _unpacked(request.param, tmp_path_factory.getbasetemp())


@cache  # pytest sets a fixture up again whenever its parameter changes
def _unpacked(version, base):
    command = ["git", "-C", ROOT, "archive", RELEASES[version], *SOURCES, "examples"]
    found = shutil.which("git") and subprocess.run(command, capture_output=True)
    if not found or found.returncode:
        absent(f"git history is absent: release {version} needs a full clone")
    released = Released(version, base / f"released-{version}")
    with tarfile.open(fileobj=io.BytesIO(found.stdout)) as archive:
        archive.extractall(released.root, filter="data")
    where = "import metahunt, metahunt_site; print(metahunt.__file__, metahunt_site.__file__)"
    assert released.script(where).count(str(released.root)) == 2
    return released
