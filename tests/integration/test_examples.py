"""The scripts in examples/api, against a real coordinator."""

import os
import re
import shutil
import subprocess

import pytest

from tests.federation import ROOT, TARGET
from tests.processes import WarmPython, finish

RUNNERS = {"predict.py": WarmPython(), "predict.sh": "sh", "predict.R": "Rscript"}


def r_is_ready():
    load = ["Rscript", "-e", "library(httr); library(jsonlite)"]
    return shutil.which("Rscript") and not subprocess.run(load, capture_output=True).returncode


@pytest.mark.parametrize("script", RUNNERS)
def test_an_example_prints_the_coordinators_prediction(hub, script):
    if script == "predict.R" and not r_is_ready():
        pytest.skip("R with httr and jsonlite is absent")
    if script == "predict.sh" and not shutil.which("curl"):
        pytest.skip("curl is absent")
    hub.populate(8)
    settings = {"METAHUNT_URL": hub.url, "METAHUNT_TOKEN": hub.token, "no_proxy": "127.0.0.1"}
    printed = finish([RUNNERS[script], ROOT / "examples/api" / script], env=os.environ | settings)
    (expected,) = hub.client.predict("recovery", TARGET, 0.2, "mean").predictions
    numbers = list(map(float, re.findall(r"-?\d+\.\d+", printed)))
    assert numbers == pytest.approx([expected.estimate, expected.lower, expected.upper], abs=1e-5)
