"""A study from an empty coordinator to its Word report, in a browser alone."""

import re
from contextlib import ExitStack

import docx
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from metahunt_site_page.server import running
from tests.browsing import download, fill, follow, inspect, press, sign_in

SIZES = {"north": 160, "south": 140, "west": 90}
TITLE = "Aspirin against usual care in " + "a-very-long-word-" * 4


def hospital(count, seed):
    """It keeps dates and codes of its own. Everyone is followed to day 180."""
    random = np.random.default_rng(seed)
    arm, entry = (
        np.arange(count) % 2,
        pd.Timestamp("2024-01-13") + pd.to_timedelta(np.arange(count), "D"),
    )
    days = np.ceil(random.exponential(200 + 150 * arm))
    ends = entry + pd.to_timedelta(np.minimum(days, 180), "D")
    return pd.DataFrame(
        {
            "Dead": np.where(days <= 180, "yes", "no"),
            "Treatment": np.array(["Usual care", "Aspirin"])[arm],
            "Gender": random.choice(["F", "M"], count),
            "Entry": entry.strftime("%d/%m/%Y"),
            "End": ends.strftime("%d/%m/%Y"),
        }
    )


@pytest.mark.study
def test_a_study_goes_from_an_empty_coordinator_to_a_word_report(page, hub, tmp_path):
    with ExitStack() as stack:
        own = {
            name: stack.enter_context(running(tmp_path / name)).url for name in ["office", *SIZES]
        }
        sign_in(page, hub)
        for name, address in own.items():
            join(page, hub, name, address)
        page.goto(own["office"])
        follow(page, "Trustee", "Trustee")
        press(page, "Offer to be a trustee")
        fingerprint = page.locator("#fingerprint").inner_text()
        write_and_publish(page, hub)

        rows = {name: hospital(count, count) for name, count in SIZES.items()}
        for name, table in rows.items():
            table.to_excel(tmp_path / f"{name}.xlsx", index=False)
            page.goto(own[name])
            answer(page, tmp_path, name, fingerprint)

        page.goto(f"{hub.url}/analyses/aspirin")
        press(page, "Close the analysis")
        page.goto(own["office"])
        follow(page, "Trustee", "Trustee")
        press(page, "See what an opening would show")
        expect(page.get_by_text("3 sites with 390 people")).to_be_visible()
        inspect(page)
        press(page, "Lock the analysis to these sites")
        assert hub.client.status("aspirin").totals.state == "locked"
        press(page, "Open the totals")
        inspect(page)

        page.goto(f"{hub.url}/analyses/aspirin")
        press(page, "Start a fit")
        expect(page.get_by_role("heading", level=1)).to_have_text(TITLE)
        report = docx.Document(download(page, "Report for Word", tmp_path))
        words = " ".join(own.text for own in report.paragraphs)
        assert all(own in words for own in ("390", "death", "Aspirin"))
        page.get_by_text("Ask about a subgroup").click()
        fill(page, {"Sex": "women"}, within="Among these people")
        fill(page, {"Arm": "Usual care", "Days": "180"})
        press(page, "Ask")
        inspect(page)
        women = pd.concat(rows).query("Gender == 'F' and Treatment == 'Usual care'")
        risk = float(re.search(r"[\d.]+", page.locator("td strong").first.inner_text())[0])
        assert abs(risk - 100 * (women["Dead"] == "yes").mean()) < 2

        page.goto(own["west"])
        follow(page, TITLE, TITLE)
        follow(page, "Open your results", TITLE)
        assert ("west" in page.content(), "north" in page.content()) == (True, False)


def join(page, hub, name, address):
    page.goto(f"{hub.url}/sites")
    fill(page, {"Name": name})
    press(page, "Make an invite")
    page.get_by_text("The site is on this machine").click()
    message = page.locator("#message").inner_text()
    page.goto(address)
    if name == "office":
        inspect(page)
    fill(page, {"Your invite": message})
    press(page, "Join")
    expect(page.get_by_text(f"You have joined as {name}")).to_be_visible()


def write_and_publish(page, hub):
    page.goto(hub.url)
    follow(page, "Write an analysis", "Write")
    page.get_by_text("People are followed over time").click()
    page.get_by_text("Sites, the grid, and a stricter policy").click()
    fill(
        page,
        {
            "Short name": "aspirin",
            "Title": TITLE,
            "Outcome's column": "died",
            "Outcome's codes": "0 = alive\n1 = dead",
            "Column of time": "days",
            "Time in words": "Days",
            "Give the risk by": "90 180",
            "Treatment's column": "arm",
            "Arms, the control first": "U = Usual care\nA = Aspirin",
            "Chance of each arm": "0.5 0.5",
            "Trustee": "office",
            "Points of the grid": "10",
        },
    )
    fill(
        page,
        {"Column": "sex", "In words": "Sex", "Codes": "female = women\nmale = men"},
        "Feature 1",
    )
    press(page, "Add a feature")
    press(page, "Check it")
    expect(page.get_by_label("Outcome in words")).to_have_accessible_description(
        re.compile("^Say in words")
    )
    inspect(page)
    fill(page, {"Outcome in words": "death"})
    with page.expect_navigation():
        page.keyboard.press("Enter")
    with page.expect_popup() as opened:
        page.get_by_role("button", name="See the sites' data dictionary").click()
    expect(opened.value.get_by_text("in days").first).to_be_visible()
    press(page, "Publish")
    expect(page.get_by_text("It waits for north, south, west.")).to_be_visible()
    page.get_by_text("The text of a reminder").click()
    inspect(page)
    follow(page, "Analyses", "Analyses")
    inspect(page)


def answer(page, folder, name, fingerprint):
    look = inspect if name == "north" else lambda _: None
    look(page)
    follow(page, TITLE, TITLE)
    look(page)
    follow(page, "Choose a file", "Choose a file")
    fill(page, {"Or the path of a file or a folder": str(folder)})
    press(page, "Open")
    look(page)
    follow(page, f"{name}.xlsx", "Match its columns")
    fill(page, {"From the date in": "Entry", "To the date in": "End"})
    page.get_by_label("I have checked each guess").check()
    look(page)
    press(page, "Save, and see what would leave")
    assert fingerprint not in page.content()
    fill(page, {"The trustee's fingerprint": fingerprint})
    press(page, "Name this trustee")
    look(page)
    page.get_by_role("button", name="Send both").dblclick()
    expect(page.get_by_text("You have answered")).to_be_visible()
    follow(page, "History", "History")
    expect(page.locator("tbody tr")).to_have_count(2)
    if name == "north":
        inspect(page)
        follow(page, "Policy", "Policy")
        inspect(page)
