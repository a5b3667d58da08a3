import json
import re
import sys

import pytest

from tests.federation import TARGET, patients
from tests.processes import finish, free_port

TARGET_FLAGS = " ".join(f"--covariate {name}={value}" for name, value in TARGET.items())
SITE = "recovery --home north --data rows.csv --covariate setting=Rural --covariate beds=120"


@pytest.fixture(autouse=True)
def six_submissions(hub, tmp_path, monkeypatch):
    hub.populate(6)
    monkeypatch.setenv("METAHUNT_URL", hub.url)
    monkeypatch.setenv("METAHUNT_TOKEN", hub.token)
    patients().to_csv(tmp_path / "rows.csv", index=False)


def test_a_site_prepares_the_very_envelope_that_it_sends(metahunt, hub, tmp_path):
    code = metahunt("admin invite north").out
    assert len(code.split()) == 1
    metahunt(f"site enrol {code} --home north")
    assert "mean_age = " in metahunt(f"site prepare {SITE} --out release.json").err
    assert hub.client.status("recovery").submissions == 6
    receipt = json.loads(metahunt("site send release.json --home north --json").out)
    assert hub.upload((tmp_path / "release.json").read_bytes()).status_code == 201
    status = json.loads(metahunt("analysis status recovery --json").out)
    assert status["submissions"] == 7
    assert status["sites"][0]["release_digest"] == receipt["release_digest"]
    assert "north" in metahunt("analysis status recovery").out
    assert "north" in metahunt("admin sites").out


def test_submit_sends_only_after_a_yes(metahunt, hub):
    metahunt(f"site enrol {hub.client.invite('north').code} --home north")
    for typed in ("", "\n", "n\n"):
        assert "Nothing was sent" in metahunt(f"site submit {SITE}", 1, typed).err
    assert hub.client.status("recovery").submissions == 6
    metahunt(f"site submit {SITE}", typed="y\n")
    assert hub.client.status("recovery").submissions == 7


def test_prepare_never_writes_over_the_data(metahunt, tmp_path):
    before = (tmp_path / "rows.csv").read_bytes()
    assert "is not a release" in metahunt(f"site prepare {SITE} --out rows.csv", 1).err
    assert (tmp_path / "rows.csv").read_bytes() == before


def test_targets_and_weights_come_from_flags_or_files(metahunt, hub, tmp_path):
    (tmp_path / "targets.csv").write_text("Name;Setting;Beds;mean_age\nA;rural;150;52,0\n")
    (tmp_path / "people.csv").write_text("age,sex\n20,female\n80,male\n")
    (tmp_path / "weights.csv").write_text("weight\n1\n" + "0\n" * 6 + "1\n")
    fit = json.loads(metahunt("analysis fit recovery --n-bases 2 --no-denoise --json").out)
    assert (fit["n_bases"], fit["options"]["denoise"]) == (2, False)
    expected = hub.client.predict("recovery", TARGET, 0.2, "mean", [1, 0, 0, 0, 0, 0, 0, 1])
    for flags in (
        f"{TARGET_FLAGS} --population people.csv",
        "--targets targets.csv --weights weights.csv",
    ):
        printed = metahunt(f"analysis predict recovery --alpha 0.2 --json {flags}").out
        assert json.loads(printed) == expected.model_dump()


def test_pointwise_predictions_follow_the_grid_and_say_when_they_are_unbounded(metahunt):
    metahunt("analysis fit recovery")
    printed = metahunt(f"analysis predict recovery {TARGET_FLAGS} --pointwise")
    table = [re.split(" {2,}", line) for line in printed.out.splitlines()]
    assert table[0] == [
        "new site",
        "age",
        "sex",
        "Effect on the mean score",
        "95% interval: own study",
    ]
    assert table[8][:3] + table[8][4:] == ["Target", "80", "male", "unbounded"]
    assert "needs 19 sites" in printed.err
    assert metahunt("analysis grid recovery").out.splitlines()[::8] == ["age,sex", "80.0,male"]


def test_a_new_admin_token_replaces_the_old(metahunt, hub):
    analyst = metahunt("admin token stats").out
    metahunt(f"coordinator admin-token --home {hub.home}")
    assert "does not know the token" in metahunt("admin sites", 1).err
    metahunt(f"admin sites --token '' --token-file {hub.home / 'admin.token'}")
    assert "role analyst" in metahunt(f"admin invite x --token {analyst}", 1).err


def test_a_refusal_is_one_line_with_its_cause_on_standard_error(metahunt):
    refusals = {
        f"analysis status recovery --url http://127.0.0.1:{free_port()}": "Cannot reach",
        "analysis status recovery --url localhost:8000": "URL is not valid",
        "analysis status absent": 'No analysis is published as "absent"',
        "analysis status ../x": "cannot be a name",
        "analysis publish absent.toml": "Cannot read absent.toml",
        "analysis publish rows.csv": "not valid TOML",
        "analysis fit recovery --method best": "'auto' or 'paper'",
        "analysis fit recovery --wait-for 7 --timeout 0": "6 of 7 sites",
        "analysis predict recovery --covariate beds": "KEY=VALUE",
        f"analysis predict recovery {TARGET_FLAGS}": "no finished fit",
        "analysis predict recovery --covariate setting=\udcff": "not valid Unicode",
        "analysis fit recovery --evaluate --subgroup sex=other": '"sex" is one of "female", "male"',
        "analysis fit recovery --conformal split --calibration absent": 'has no site "absent"',
        "site enrol nonsense --home north": "not an invite",
        f"site submit {SITE}": "site enrol",
        "site run --config rows.csv": "not valid TOML",
        "coordinator admin-token --home absent": "not a coordinator's home",
        "coordinator serve --home rows.csv/home --port 0": "Cannot write",
    }
    for line, cause in refusals.items():
        printed = metahunt(line, 1)
        assert printed.out == ""
        assert printed.err.splitlines()[-1].startswith("Error: ")
        assert cause in printed.err


def test_the_command_starts_without_the_heavy_libraries():
    loaded = finish([sys.executable, "-c", "import sys, metahunt_cli.main; print(*sys.modules)"])
    assert not {"numpy", "pandas", "sklearn", "fastapi", "httpx"} & set(loaded.split())


def test_every_option_of_the_method_is_a_flag(metahunt):
    given = {
        "method": "paper",
        "n_bases": 2,
        "min_neighbours": 1.0,
        "radius": 0.5,
        "weight_model": "log_ratio",
        "conformal": "split",
        "n_folds": 3,
        "quantile_alpha": 0.5,
        "random_state": 7,
        "calibration": "site-01",
    }
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in given.items())
    flags += "".join(f" --fold site-0{number}={number % 2}" for number in range(6))
    flags += " --tune-denoising --select-covariates --keep-extreme --evaluate --max-sites 2"
    flags += " --alpha 0.5 --adapt kernel --bandwidth 9 --band"
    fit = json.loads(metahunt(f"analysis fit recovery --json {flags}").out)
    assert fit["options"] == given | {
        "calibration": ["site-01"],
        "folds": {f"site-0{number}": str(number % 2) for number in range(6)},
        "denoise": "cv",
        "select_covariates": True,
        "grid_weights": None,
        "keep_extreme": True,
        "evaluate": {"alpha": 0.5, "adapt": "kernel", "bandwidth": 9, "band": True}
        | {"functional": None, "target_weights": None, "max_sites": 2},
    }


@pytest.mark.parametrize(
    "line",
    [
        "analysis list",
        "analysis fit recovery",
        f"analysis predict recovery {TARGET_FLAGS}",
        "analysis report recovery",
        "admin audit",
    ],
)
def test_a_command_that_only_talks_to_the_coordinator_loads_no_heavy_library(hub, tmp_path, line):
    hub.client.fit("recovery", method="paper", n_bases=2)
    script = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); "
    script += "from metahunt_cli.main import main; main()"
    loaded = set(finish([sys.executable, "-c", script, *line.split()], cwd=tmp_path).split())
    assert "httpx" in loaded
    assert not {"pandas", "scipy", "sklearn", "matplotlib"} & loaded


def test_the_server_starts_without_matplotlib():
    script = "import sys, metahunt_coordinator.server; print(*sys.modules)"
    assert not {"matplotlib", "sklearn"} & set(finish([sys.executable, "-c", script]).split())
