"""As near to building the images as a machine with no container engine can get."""

import re
import shutil
import sys
import tomllib
from email import message_from_bytes
from zipfile import ZipFile

import pytest
from packaging.requirements import Requirement
from pathspec import GitIgnoreSpec

from metahunt.support.files import IMAGE_USER
from tests.federation import ROOT
from tests.integration.compose import image
from tests.processes import finish

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
# Docker reads these as git does, except that every pattern starts at the root.
IGNORED = GitIgnoreSpec.from_lines(
    re.sub(r"^(!?)", r"\1/", line)
    for line in (ROOT / ".dockerignore").read_text().splitlines()
    if line and not line.startswith("#")
)


def files_under(folder):
    return [path for path in folder.rglob("*") if path.is_file()] if folder.is_dir() else [folder]


def replay_copies(stage, target):
    for line in re.findall(r"^COPY (.*)", stage, re.MULTILINE):
        *sources, goal = line.split()
        for source in (ROOT / name for name in sources):
            sent = [f for f in files_under(source) if not IGNORED.match_file(f.relative_to(ROOT))]
            assert sent, f"{source.name} is not in the build's context"
            for file in sent:
                copy = target / goal / (file.relative_to(source) if source.is_dir() else file.name)
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(file, copy)


@pytest.fixture(scope="module", params=["coordinator", "site"])
def built(request, tmp_path_factory):
    """The role, the extra that its Dockerfile installs, and the wheel made from its copies."""
    stage = (ROOT / f"services/{request.param}.Dockerfile").read_text().rpartition("\nFROM ")[0]
    replay_copies(stage, source := tmp_path_factory.mktemp("image"))
    finish([sys.executable, "-m", "hatchling", "build", "--target", "wheel"], cwd=source)
    (extra,) = re.findall(r'pip install .*--only-binary :all: "\.\[(\w+)\]"', stage)
    with ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        yield request.param, extra, wheel


def test_an_images_copies_build_the_whole_product_and_nothing_else(built):
    expected = {
        file.relative_to((ROOT / package).parent).as_posix()
        for package in PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
        for file in files_under(ROOT / package)
        if "__pycache__" not in file.parts
    }
    assert {name for name in built[2].namelist() if ".dist-info/" not in name} == expected


@pytest.mark.parametrize("machine", ["x86_64", "aarch64"])
def test_only_the_site_on_x86_64_asks_for_econml(built, machine):
    role, extra, wheel = built
    (name,) = [name for name in wheel.namelist() if name.endswith("/METADATA")]
    needs = map(Requirement, message_from_bytes(wheel.read(name)).get_all("Requires-Dist"))
    system = {"extra": extra, "platform_machine": machine}
    added = {need.name for need in needs if need.marker and need.marker.evaluate(system)}
    assert "psycopg" in added
    assert ({"opendp", "pyreadstat"} <= added) == (role == "site")
    assert ("econml" in added) == (role == "site" and machine == "x86_64")


@pytest.mark.parametrize(
    "path", ["out/hub/admin.token", "rows.csv", ".git/config", "shared/metahunt/__pycache__/a.pyc"]
)
def test_what_is_not_source_stays_out_of_a_build(path):
    assert IGNORED.match_file(path)


@pytest.mark.parametrize("role", ["coordinator", "site"])
def test_errors_name_the_user_that_the_image_has(role):
    assert int(image(f"services/{role}.Dockerfile")["USER"]) == IMAGE_USER
