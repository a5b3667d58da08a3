"""Starting an analysis, reports, and the help."""

import hashlib
import sys
from pathlib import Path

import pandas as pd
import typer

from metahunt.authoring.analysis_file import read_analysis
from metahunt_cli.main import app
from tests.federation import TARGET
from tests.method.sites import simulate
from tests.processes import METAHUNT, finish


def commands(group, path="metahunt"):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{path} {name}")
        else:
            yield f"{path} {name}", command


def test_init_writes_an_analysis_that_publishes_and_never_overwrites(metahunt, hub):
    metahunt("analysis init")
    assert (
        "500 grid points"
        in metahunt(f"analysis publish analysis.toml --url {hub.url} --token {hub.token}").out
    )
    Path("analysis.toml").write_text("mine")
    assert "left as it is" in metahunt("analysis init", 1).err
    assert Path("analysis.toml").read_text() == "mine"


def test_the_settings_that_init_comments_out_are_valid(metahunt):
    metahunt("analysis init")
    text = Path("analysis.toml").read_text("utf-8")
    for setting in ("sites =", "complete_cases =", "propensity =", "[policy]", "min_people ="):
        text = text.replace(f"# {setting}", setting)
    Path("analysis.toml").write_text(text, "utf-8")
    found = read_analysis(Path("analysis.toml"))
    assert (found.policy.min_people, found.treatment.propensity) == (100, 0.5)
    assert (found.sites, found.complete_cases) == (["north", "south"], True)


def test_a_report_has_the_targets_of_a_table_by_name(metahunt, hub):
    hub.populate(6)
    line = f"analysis report recovery --out r.html --url {hub.url} --token {hub.token}"
    assert "no finished fit" in metahunt(line, 1).err
    hub.client.fit("recovery", method="paper")
    pd.DataFrame([{"Site": "Süd"} | TARGET]).to_csv("targets.csv", index=False)
    metahunt(f"{line} --targets targets.csv --alpha 0.2 --subgroup sex=male")
    page = Path("r.html").read_text("utf-8")
    assert '<th scope="row">Süd</th>' in page
    assert "the average where sex is male" in page


def test_offline_writes_the_same_report_with_its_files_digests(metahunt):
    W, F = simulate(20)
    pd.DataFrame(W, columns=["a", "b"]).to_csv("W.csv", index=False)
    pd.DataFrame(F).add_prefix("x").to_csv("F.csv", index=False)
    metahunt(
        "offline W.csv F.csv --covariate a=0 --covariate b=1 --band --method paper --out r.html"
    )
    page = Path("r.html").read_text("utf-8")
    assert hashlib.sha256(Path("F.csv").read_bytes()).hexdigest() in page
    assert "is for the whole curve at once" in page
    assert page.count("<svg") == 11


def test_every_commands_help_has_an_example_of_that_command():
    found = dict(commands(typer.main.get_command(app)))
    assert [path for path, command in found.items() if path not in (command.epilog or "")] == []


def test_help_loads_nothing_heavy():
    script = "import sys, metahunt_cli.main; print(*sys.modules)"
    loaded = set(finish([sys.executable, "-c", script]).split())
    assert not loaded & {"numpy", "pandas", "pydantic", "httpx", "sqlalchemy", "matplotlib"}


def test_the_shell_completes_a_command(monkeypatch):
    settings = {"_METAHUNT_COMPLETE": "complete_bash", "COMP_WORDS": "metahunt analysis rep"}
    for name, value in (settings | {"COMP_CWORD": "2"}).items():
        monkeypatch.setenv(name, value)
    assert finish(METAHUNT).split() == ["report"]
