"""Arms, times and ratios on the command line."""

import json

import numpy as np
import pandas as pd
import pytest

from metahunt.authoring.analysis_file import read_analysis
from tests.method.test_strata_and_ratios import GRID, RATIO, fit, sites
from tests.site.questions import MARKUP, answer_at_sites


@pytest.mark.parametrize(
    ("kind", "estimand", "strata"),
    [
        ("trial", "arms", ["arm"]),
        ("survival", "arms", ["arm", "days"]),
        ("rate", "mean", []),
        ("mean", "mean", []),
    ],
)
def test_each_template_is_an_analysis_of_its_kind(metahunt, tmp_path, kind, estimand, strata):
    metahunt(f"analysis init --kind {kind}")
    found = read_analysis(tmp_path / "analysis.toml")
    assert (found.estimand, list(found.strata), found.uncertainty) == (estimand, strata, True)
    assert bool(found.outcome.exposure) == (kind == "rate")


def test_the_commands_show_each_arm_at_each_time_unless_told_otherwise(metahunt, hub, tmp_path):
    answer_at_sites(hub, tmp_path)
    connected = f"--url {hub.url} --token {hub.token}"
    one = "--subgroup arm=low --subgroup days=90 --versus arm=none --versus days=90 --scale ratio"
    for command in ("summary survival", "predict survival --covariate women=0.5 --cover truth"):
        lines = metahunt(f"analysis {command} --scale ratio {connected}").out.splitlines()
        rows = [line for line in lines if ", by " in line]
        assert (len(rows), sum(" against " in line for line in rows)) == (15, 6)
        (line,) = (line for line in rows if "“low” against" in line and "by 90 " in line)
        found = json.loads(metahunt(f"analysis {command} {one} --json {connected}").out)
        assert f" {found.get('predictions', [found])[0]['estimate']:.2f} " in line
    listed = json.loads(metahunt(f"analysis summary survival --json {connected}").out)
    assert listed[-1]["functional"]["versus"] == {"arm": "none", "days": 180}
    assert (
        "left out in turn"
        in metahunt(f"analysis fit survival --evaluate --max-sites 2 {connected}").out
    )

    fetched = metahunt("site fetch survival --home h0").out
    for words in (
        MARKUP,
        "| We ask every ward.",
        "included if their age",
        "sex: Sex <b>at birth</b>",
    ):
        assert words in fetched
    assert (
        '"high" is a gap'
        in metahunt("site check survival --home h0 --data h0.csv --plot p.png").out
    )


def test_offline_takes_arms_from_the_grid(metahunt, tmp_path):
    given = sites(count=10)
    pd.DataFrame({"site": range(10), "n": given["sample_sizes"]}).to_csv("W.csv", index=False)
    pd.DataFrame(given["F"]).add_prefix("p").to_csv("F.csv", index=False)
    pd.DataFrame(np.vstack(given["errors"])).add_prefix("p").to_csv("E.csv", index=False)
    GRID.to_csv("grid.csv", index=False)
    command = "offline W.csv F.csv --errors E.csv --size-column n --grid grid.csv --arm-column arm"
    found = json.loads(metahunt(f"{command} --bounds 0 1 --scale ratio --json --out page.html").out)
    assert found["summary"][2]["found"]["upper"] == pytest.approx(fit(given).summary(RATIO).upper)
    assert "Ratio, “new” against “usual”" in (tmp_path / "page.html").read_text("utf-8")
    assert "“new” against “usual”" in metahunt(command).out
    assert "“new” against “usual”, where x is 0" in metahunt(f"{command} --subgroup x=0").out
    refusal = metahunt(f"{command} --subgroup x=0 --versus x=1", status=1).err
    assert ('one "arm" ("usual", "new")' in refusal, "NAME=VALUE" in refusal) == (True, True)
    assert "--versus" in metahunt(f"{command} --subgroup arm=new --scale ratio", status=1).err
