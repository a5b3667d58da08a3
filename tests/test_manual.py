"""The manual against the product."""

import json
import os
import re
import shutil
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

import metahunt
from metahunt.authoring.analysis_file import read_analysis
from metahunt_site.config import read_config
from tests.federation import ROOT
from tests.processes import coordinator_process, finish, free_port


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def in_a_shell(script, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return finish(["sh", "-ec", script], cwd=folder, env=os.environ | {"PATH": path})


def source():
    packages = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]
    folders = packages["targets"]["wheel"]["packages"]
    return "".join(p.read_text("utf-8") for name in folders for p in (ROOT / name).rglob("*.py"))


def documented(section):
    text = (ROOT / "docs/errors.md").read_text("utf-8").split("\n## ")[section]
    first_cells = re.findall(r"^\| (`.*?`) \|", text, re.MULTILINE)
    return re.findall(r"`(\w+)`", " ".join(first_cells))


def test_every_error_code_is_documented_and_no_other():
    raised = re.findall(r'(?<!Noted\()\bcode ?= ?"(\w+)"', source())  # a stored notice is no error
    assert sorted(set(raised)) == documented(1)


def test_every_notices_code_is_documented_once_and_no_other():
    given = re.findall(r'\b(?:Notice|Doubt|SiteNotice)\(\s*"(\w+)"', source())
    assert sorted(set(given)) == sorted(documented(2))


def test_every_link_in_the_manual_leads_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    broken = []
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("examples/*/*.md")]:
        for file, anchor in re.findall(
            r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
        ):
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert broken == []


def test_the_readme_lists_every_page():
    _, table = (ROOT / "README.md").read_text("utf-8").split("## Manual")
    listed = re.findall(r"\(docs/([\w-]+\.md)\)", table)
    assert sorted(listed) == sorted(page.name for page in ROOT.glob("docs/*.md"))


def test_the_public_names_exist():
    assert [getattr(metahunt, name).__name__ for name in metahunt.__all__] == [
        *("Client", "Contrast", "Evaluation", "Figures", "Interval", "MetaHunt"),
        *("MetaHuntError", "MetaHuntWarning", "SubgroupMean", "Summary", "TargetModel"),
        *("ValueAt", "population_weights"),
    ]


def test_the_manuals_toml_files_are_valid(tmp_path):
    recovery, heparin, *_ = blocks("docs/analyst.md", "toml")
    site, *_ = blocks("docs/site.md", "toml")
    for name, text in {"recovery": recovery, "heparin": heparin, "site": site}.items():
        (tmp_path / name).write_text(text, "utf-8")
    assert read_analysis(tmp_path / "recovery").name == "recovery"
    assert read_analysis(tmp_path / "heparin").name == "heparin"
    assert read_config(tmp_path / "site").analyses["recovery"].data == tmp_path / "patients.csv"


def test_the_readmes_walk_through_ends_in_a_prediction(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (tmp_path / "out").mkdir()
    (script,) = [block for block in blocks("README.md", "sh") if "analysis publish" in block]
    with coordinator_process(tmp_path / "out/hub", free_port()) as (url, _):
        printed = in_a_shell(script.replace("http://127.0.0.1:8000", url), tmp_path)
    estimate, *ends = map(float, re.findall(r"[+-][\d.]+", printed.splitlines()[-1]))
    assert max(ends[0], ends[2]) < estimate < min(ends[1], ends[3])  # within both intervals


def test_the_tutorial_shows_the_example_that_it_runs():
    assert blocks("docs/tutorial.md", "toml") == [
        (ROOT / "examples/stroke/aspirin.toml").read_text()
    ]


@pytest.mark.study
@pytest.mark.longest
def test_the_tutorials_commands_print_what_it_shows(stroke, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (tmp_path / "ist.csv").symlink_to(stroke / "ist.csv")
    printed = in_a_shell("".join(blocks("docs/tutorial.md", "sh")), tmp_path)

    def parsed(line):
        number = r"-?\d*\.\d+"
        return re.sub(number, "#", line).split(), list(map(float, re.findall(number, line)))

    lines = list(map(parsed, printed.splitlines()))
    for shown in filter(None, "".join(blocks("docs/tutorial.md", "text")).splitlines()):
        words, numbers = parsed(shown)
        # The last digit of a percentage may round the other way on another processor.
        digit = 0.11 if re.search("%|points", shown) else 0.002
        assert (words, pytest.approx(numbers, abs=digit)) in lines, shown
    for file in ("trial/report.html", "predictions.csv", "updated.json", "hospital-1.html"):
        assert (tmp_path / file).stat().st_size > 1000
    assert zipfile.is_zipfile(tmp_path / "aspirin.docx")


@pytest.mark.study
def test_the_notebook_reaches_the_published_finding_and_the_tutorials_table(stroke, tmp_path):
    folder = shutil.copytree(ROOT / "examples/stroke", tmp_path / "stroke")
    (folder / "ist.csv").symlink_to(stroke / "ist.csv")
    in_a_shell("jupyter execute --inplace aspirin.ipynb", folder)
    cells = json.loads((folder / "aspirin.ipynb").read_text("utf-8"))["cells"]
    printed = "".join(
        line for c in cells for o in c.get("outputs", ()) for line in o.get("text", ())
    )

    def figures(text, row):
        line = re.search(f"{row}(.*)", text)[1]
        return list(map(float, re.findall(r"[\d.]+", line)))

    ours, theirs = (figures(printed, row) for row in ("MetaHunt's totals", "same model"))
    assert ours[:2] == pytest.approx([14, 6], abs=1)  # as published, to its whole numbers
    assert ours[:2] == pytest.approx(theirs[:2], abs=0.5)
    tutorial = (ROOT / "docs/tutorial.md").read_text("utf-8").replace("*", "")
    for row in ("MetaHunt's totals", "pooled rows, same model", "pooled rows, not adjusted"):
        found, shown = figures(printed, row), figures(tutorial, rf"\| {row}")
        assert (found[:2], found[2]) == (pytest.approx(shown[:2], abs=0.11), shown[2])
