"""Summaries, error curves and `--cover` on the command line."""

import json

import numpy as np
import pandas as pd
import pytest

from metahunt import MetaHunt
from tests.federation import site_content
from tests.method.sites import with_errors

GIVEN, _ = with_errors(10, every=2)
NAMES = pd.Index([f"s{number}" for number in range(10)], name="site")
CURVES = pd.DataFrame(GIVEN["errors"].reshape(-1, 12), NAMES.repeat(32))
COMMAND = "offline W.csv F.csv --errors E.csv --size-column n --covariate w=0.2 --cover truth"


@pytest.fixture
def tables(metahunt):
    pd.DataFrame({"w": GIVEN["W"][:, 0], "n": GIVEN["sample_sizes"]}, NAMES).to_csv("W.csv")
    pd.DataFrame(GIVEN["F"], NAMES).to_csv("F.csv")
    CURVES.to_csv("E.csv")


SAVED = {
    "named": lambda: None,
    "shuffled": lambda: CURVES.sample(frac=1, random_state=0).iloc[:, ::-1].to_csv("E.csv"),
    "with more columns": lambda: CURVES.assign(curve=range(320), note="ok").to_csv("E.csv"),
    "in order, with no names": lambda: CURVES.to_csv("E.csv", index=False),
    "blank at the gaps": lambda: CURVES.mask(np.isnan(GIVEN["F"]).repeat(32, 0)).to_csv("E.csv"),
}


@pytest.mark.parametrize("saved", SAVED)
def test_offline_gives_what_the_estimator_gives(metahunt, tables, saved):
    SAVED[saved]()
    found, model = json.loads(metahunt(f"{COMMAND} --json").out), MetaHunt().fit(**GIVEN)
    true = model.predict_interval([[0.2]], functional="mean", cover="truth")
    assert found["predictions"][0]["upper"] == pytest.approx(true.upper[0], rel=1e-5)
    assert found["summary"]["tau"] == pytest.approx(model.summary().tau, rel=1e-5)


def test_offline_names_a_site_without_curves_and_reports(metahunt, tables, tmp_path):
    CURVES.drop("s3").to_csv("E.csv")
    printed = metahunt(f"{COMMAND} --out report.html")
    assert 'no error curves for "s3"' in printed.err
    assert "Overall, from 10 sites" in printed.out
    assert "The covariates explain about" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("curves", "words"),
    [
        (CURVES.iloc[:, 1:], "the same 12 columns"),
        (CURVES.rename({"s3": "s33"}), "lacks the site on line 98 of E.csv"),
        (CURVES.mask(np.eye(320, 12, dtype=bool)), "Only a gap may be left empty"),
    ],
)
def test_curves_that_do_not_match_are_refused(metahunt, tables, curves, words):
    curves.to_csv("E.csv")
    assert words in metahunt(COMMAND, status=1).err


def test_the_summary_command_prints_the_plain_mean_of_sites_without_curves(metahunt, hub):
    hub.populate(6)
    hub.client.fit("recovery")
    connected = f"--url {hub.url} --token {hub.token}"
    printed = metahunt(f"analysis summary recovery --sites --alpha 0.1 {connected}").out
    mean = np.mean([site_content(number)["values"] for number in range(6)])
    assert f"from 6 sites: {mean:+.4f} (90% confidence interval" in printed
    assert (printed.count("\nsite-0"), "tau" in printed) == (6, False)
    assert len(metahunt(f"analysis summary recovery --pointwise {connected}").out.splitlines()) == 9
    target = "--covariate setting=rural --covariate beds=120 --covariate mean_age=52"
    refusal = metahunt(f"analysis predict recovery {target} --cover truth {connected}", status=1)
    assert "uncertainty = true" in refusal.err


def test_publishing_says_what_each_format_costs(metahunt, hub, tmp_path):
    metahunt("analysis init new.toml")
    text = (tmp_path / "new.toml").read_text()
    old = text.replace("uncertainty = true", "#").replace('"recovery"', '"old"')
    (tmp_path / "old.toml").write_text(old)
    new, old = (
        metahunt(f"analysis publish {name}.toml --url {hub.url} --token {hub.token}").err
        for name in ("new", "old")
    )
    assert ("newer than MetaHunt 0.1.0" in new, "flattened" in new) == (True, False)
    assert ("newer than MetaHunt 0.1.0" in old, "flattened" in old) == (False, True)
