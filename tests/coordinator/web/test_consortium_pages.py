from playwright.sync_api import expect

from tests.browsing import fill, inspect, press, sign_in
from tests.federation import analysis


def test_the_pages_show_who_declined_who_is_invited_and_what_replaced_an_analysis(page, hub):
    hub.populate(1)
    hub.decline(hub.enrol("small").decline(reason="too-few-people"))
    hub.client.invite("late", days=1e-9)
    hub.client.publish(analysis(name="second"), replaces="recovery")
    sign_in(page, hub, "/analyses/recovery")
    expect(page.get_by_text("1 submitted, 1 declined, 1 expired.")).to_be_visible()
    fill(page, {"Only": "declined (1)"})
    press(page, "Show")
    expect(page.locator("tbody tr")).to_have_count(1)
    expect(page.locator("tbody tr")).to_contain_text("too few eligible people")
    inspect(page)
    page.get_by_role("link", name="second").click()
    expect(page.get_by_text("It replaces recovery.")).to_be_visible()
    page.goto(f"{hub.url}/sites")
    expect(page.get_by_role("row", name="late invite ran out")).to_be_visible()
