import json
import os
import re
import secrets
import shutil
import subprocess
import sysconfig
from contextlib import ExitStack
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
import yaml

from examples.federation import check
from metahunt import Client
from tests.federation import ROOT, connect_hub
from tests.integration.compose import COMPOSE, image, local_service
from tests.processes import (
    WARM_METAHUNT,
    WarmPython,
    background,
    environment,
    finish,
    free_port,
    run,
    wait_until,
)

SERVICES = COMPOSE["services"]
BUILT = {name: s["build"]["dockerfile"] for name, s in SERVICES.items() if "build" in s}
SITES = [name for name in BUILT if "site run" in SERVICES[name].get("command", "")]
TOOLS = Path(sysconfig.get_path("scripts"))


def has_engine():
    commands = (["docker", "compose", "version"], ["docker", "info"])
    return shutil.which("docker") and all(
        subprocess.run(command, capture_output=True).returncode == 0 for command in commands
    )


def passes_health_check(service):
    return not subprocess.run(
        service.health_check, env=service.environment, capture_output=True
    ).returncode


def bring_up(stack, services, logs):
    """Start every service once what it depends on holds, and return the processes."""
    processes, healthy = {}, set()
    for name in TopologicalSorter({n: s.depends_on for n, s in services.items()}).static_order():
        service = services[name]
        for other, condition in service.depends_on.items():
            if condition == "service_completed_successfully":
                assert processes[other].wait(300) == 0, (logs / other).read_text()
            elif condition == "service_healthy" and other not in healthy:
                wait_until(lambda s=services[other]: passes_health_check(s), f"{other} is healthy")
                healthy.add(other)
        program, *words = service.command
        command = [*WARM_METAHUNT, *words] if program == "metahunt" else service.command
        process = background(command, logs / name, env=service.environment, cwd=logs)
        processes[name] = stack.enter_context(process)
    return processes


def assert_checked(url, token):
    """The workflow's check passes, and fails each of its parts on rows that were not the sites'."""
    script = [WarmPython(), ROOT / "examples/federation/check.py"]
    assert finish(script, env=environment(url=url, token=token)).count("Right:") == 3
    rows = check.pooled_rows()[1:]
    with Client(url, token) as client:
        found = check.verdicts(
            client, rows.assign(score=rows["score"] + 30 * (rows["arm"] == "new"))
        )
    assert list(found.values()) == [False] * 3


def in_containers():
    """Yield the prediction and the submissions of a first start, and of a second."""
    compose = ["docker", "compose", "--project-name", f"metahunt-test-{secrets.token_hex(4)}"]
    settings = {"POSTGRES_PASSWORD": secrets.token_hex(16), "METAHUNT_PORT": str(free_port())}

    def composed(*arguments):
        return finish([*compose, *arguments], cwd=ROOT, env=os.environ | settings)

    try:
        composed("build")
        for _ in range(2):
            printed = composed("run", "--rm", "-T", "predict")
            status = composed(
                "run", "--rm", "-T", "publish", "analysis", "status", "recovery", "--json"
            )
            token = composed("exec", "-T", "coordinator", "cat", "/var/lib/metahunt/admin.token")
            assert_checked(f"http://127.0.0.1:{settings['METAHUNT_PORT']}", token)
            yield printed, [(row["site"], row["sequence"]) for row in json.loads(status)["sites"]]
            composed("down")
    finally:
        composed("down", "--volumes", "--rmi", "local")


def as_processes(tmp_path, database_url):
    """The same, from the file's commands, environment, order and health checks."""
    port, volumes = free_port(), tmp_path / "volumes"
    for start in ("first", "second"):
        services = {name: local_service(name, volumes, port, database_url) for name in BUILT}
        assert not any(passes_health_check(services[name]) for name in ("coordinator", "worker"))
        (logs := tmp_path / start).mkdir()
        with ExitStack() as stack:
            processes = bring_up(stack, services, logs)
            assert processes["predict"].wait(120) == 0, (logs / "predict").read_text()
            with connect_hub(f"http://127.0.0.1:{port}", volumes / "coordinator") as hub:
                submissions = hub.client.submissions("recovery")
            assert "people at 9 sites" in " ".join((logs / "total").read_text().split())
            assert_checked(hub.url, hub.token)
            yield (logs / "predict").read_text(), [(row.site, row.sequence) for row in submissions]
            for site in SITES:
                wait_until(
                    lambda log=logs / site: "nothing left to answer" in log.read_text(),
                    f"{site} rests",
                )
            for name in (*SITES, "worker", "coordinator"):
                processes[name].terminate()
                assert processes[name].wait(60) == 0
            assert "has finished" in (logs / "worker").read_text()


@pytest.mark.study
def test_the_federation_enrols_submits_and_fits_by_itself_and_starts_again(tmp_path, request):
    if has_engine():
        first, second = in_containers()
    else:
        first, second = as_processes(tmp_path, request.getfixturevalue("postgres_url"))
    assert first[1] == second[1] == [(site, 1) for site in SITES[:6]]  # three are too small
    line = first[0].splitlines()[-1]
    estimate, *ends = map(float, re.findall(r"[+-][\d.]+", line))
    assert max(ends[0], ends[2]) < estimate < min(ends[1], ends[3])  # within both intervals
    assert second[0].splitlines()[-1] == line


def test_the_files_pass_the_compose_schema_and_hadolint():
    schema = ["--builtin-schema", "vendor.compose-spec", "docker-compose.yml"]
    assert "ok" in finish([TOOLS / "check-jsonschema", *schema], cwd=ROOT)
    assert finish([TOOLS / "hadolint", *sorted(set(BUILT.values()))], cwd=ROOT) == ""


def test_the_workflow_passes_its_schema_and_tests_the_oldest_python():
    file = ROOT / ".github/workflows/ci.yml"
    schema = ["--builtin-schema", "vendor.github-workflows", file]
    assert "ok" in finish([TOOLS / "check-jsonschema", *schema])
    oldest = yaml.safe_load(file.read_text())["jobs"]["test"]["strategy"]["matrix"]["python"][0]
    assert f'requires-python = ">={oldest}"' in (ROOT / "pyproject.toml").read_text()


def test_the_full_run_says_which_data_it_lacks_and_how_to_run_the_rest(tmp_path):
    done = run([ROOT / ".ci/run"], env=environment(test_ist=tmp_path))
    assert done.returncode == 1
    assert f"Missing: {tmp_path}/ist.csv" in done.stderr
    assert "make lint test studies" in done.stderr


def test_the_database_has_no_default_password_and_only_the_hub_reaches_it_or_the_key():
    database, hub = SERVICES["database"], {"coordinator", "worker"}
    password, user = (database["environment"][f"POSTGRES_{n}"] for n in ("PASSWORD", "USER"))
    assert password.startswith("${POSTGRES_PASSWORD:?")
    for name in hub:
        settings = SERVICES[name]["environment"]
        assert settings["METAHUNT_DATABASE_URL"] == f"postgresql://{user}@database:5432/{user}"
        assert settings["PGPASSWORD"] == password
    assert (database["networks"], database.get("ports")) == (["storage"], None)
    assert {name for name in BUILT if "storage" in SERVICES[name].get("networks", [])} == hub
    assert {name for name in BUILT if "key:" in str(SERVICES[name]["volumes"])} == hub


@pytest.mark.parametrize("site", SITES)
def test_a_site_sees_only_its_own_volumes_and_cannot_change_its_data(site):
    mounts = COMPOSE["services"][site]["volumes"]
    assert [own for own in mounts if site not in own.split(":")[0]] == [
        "trustee:/var/lib/trustee:ro"
    ]
    assert {mount.rpartition(":")[2] for mount in mounts if mount.startswith(".")} == {"ro"}


@pytest.mark.parametrize("role", ["coordinator", "site"])
def test_an_image_runs_without_root_and_keeps_its_home_in_a_volume(role):
    built = image(f"services/{role}.Dockerfile")
    assert int(built["USER"]) > 0
    assert f"--uid {built['USER']}" in built["RUN"]
    assert f"METAHUNT_{role.upper()}_HOME={built['VOLUME']}" in built["ENV"].split()
