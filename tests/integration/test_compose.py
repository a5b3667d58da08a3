import subprocess
from contextlib import ExitStack
from graphlib import TopologicalSorter

import pytest

from tests.federation import connect_hub
from tests.integration.compose import COMPOSE, image, local_service
from tests.processes import background, free_port, wait_until

SITES = [name for name, s in COMPOSE["services"].items() if "site" in s["build"]["dockerfile"]]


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
        process = background(service.command, logs / name, env=service.environment, cwd=logs)
        processes[name] = stack.enter_context(process)
    return processes


def test_the_federation_enrols_submits_and_fits_by_itself_and_starts_again(tmp_path):
    port = free_port()
    services = {
        name: local_service(name, tmp_path / "volumes", port) for name in COMPOSE["services"]
    }
    assert not passes_health_check(services["coordinator"])
    tables = []
    for start in ("first", "second"):
        (logs := tmp_path / start).mkdir()
        with ExitStack() as stack:
            processes = bring_up(stack, services, logs)
            assert processes["predict"].wait(120) == 0, (logs / "predict").read_text()
            tables.append((logs / "predict").read_text().splitlines()[-1])
            with connect_hub(f"http://127.0.0.1:{port}", tmp_path / "volumes/coordinator") as hub:
                submissions = hub.client.submissions("recovery")
            assert [(row.site, row.sequence) for row in submissions] == [
                (site, 1) for site in SITES
            ]
            for site in SITES:
                wait_until(
                    lambda log=logs / site: "is answered" in log.read_text(), f"{site} rests"
                )
                processes[site].terminate()
                assert processes[site].wait(30) == 0
    _, estimate, lower, upper = map(float, tables[0].split())
    assert lower < estimate < upper
    assert tables[0] == tables[1]


@pytest.mark.parametrize("site", SITES)
def test_a_site_sees_only_its_own_volumes_and_cannot_change_its_data(site):
    mounts = COMPOSE["services"][site]["volumes"]
    assert all(site in mount.split(":")[0] for mount in mounts)
    assert all(mount.endswith(":ro") for mount in mounts if mount.startswith("."))


@pytest.mark.parametrize("role", ["coordinator", "site"])
def test_an_image_runs_without_root_and_keeps_its_home_in_a_volume(role):
    built = image(f"services/{role}.Dockerfile")
    assert int(built["USER"]) > 0
    assert f"--uid {built['USER']}" in built["RUN"]
    assert f"METAHUNT_{role.upper()}_HOME={built['VOLUME']}" in built["ENV"].split()
