import json
import os
import re
import sys
import zipfile
from pathlib import Path

import httpx
import numpy as np
import pytest

from metahunt_site_page.server import running as site_page
from tests.federation import ROOT, start_hub
from tests.processes import METAHUNT, WARM_METAHUNT, finish, run


@pytest.mark.slow
@pytest.mark.study
def test_the_demo_runs_from_a_built_wheel_and_predicts_the_truth(tmp_path):
    finish([sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT])
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "installed")
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "installed")}}
    for package in (
        "metahunt",
        "metahunt_coordinator",
        "metahunt_site",
        "metahunt_rehearsal",
        "metahunt_cli",
    ):
        where = finish(
            [sys.executable, "-c", f"print(__import__('{package}').__file__)"], **outside
        )
        assert where.startswith(str(tmp_path))

    rows = json.loads(finish([*METAHUNT, "demo", "--out", "out", "--json"], **outside))[
        "predictions"
    ]
    truth, estimate = np.array([[row["truth"], row["estimate"]] for row in rows]).T
    assert sum(row["lower"] <= row["truth"] <= row["upper"] for row in rows) >= 5
    assert sum(row["truth_lower"] <= row["truth"] <= row["truth_upper"] for row in rows) >= 5
    assert np.mean((estimate - truth) ** 2) < truth.var() / 2  # far better than any one number
    keys = {path.read_text() for path in tmp_path.glob("out/federation/*/home/site.key")}
    assert len(keys) == 36
    report = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    cells = re.findall(r'>new-\d</th>.*?class="number"><strong>(.*?)<', report, re.DOTALL)
    shown = [float(cell.replace("\N{MINUS SIGN}", "-")) for cell in cells]
    assert shown == pytest.approx(estimate, abs=0.006)
    assert report.count(">Truth</text>") == 1 + 2 * len(rows)  # the forest, and each arm of each


@pytest.mark.slow
def test_the_demo_names_its_pages_and_replaces_its_own_files_and_no_others(tmp_path):
    command = [*WARM_METAHUNT, "demo", "--sites", "5", "--out", str(tmp_path)]
    first, second = finish(command), run(command)
    assert first == second.stdout
    assert "people at 11 sites" in " ".join(first.split())  # six are too small to release

    hub, port = re.search(r"coordinator serve --home (\S+) --port (\d+)", second.stderr).groups()
    (site,) = re.findall(r"site page --home (\S+)", second.stderr)
    with (
        start_hub(Path(hub), int(port)),
        site_page(Path(site)) as page,
        httpx.Client(follow_redirects=True, trust_env=False) as browser,
    ):
        assert "Your results are ready" in browser.get(page.url).text

    (tmp_path / "federation/.metahunt-demo").unlink()
    refused = run(command)
    assert "did not make it" in refused.stderr
    assert (tmp_path / "federation/analysis.toml").exists()
