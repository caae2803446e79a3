"""The page in a real browser, on a real daemon that asks for its token."""

import time
from urllib.parse import urlencode

import pytest
from selenium.webdriver.common.by import By

from tests.support.brokers import Client, wait_for
from tests.support.browser import chromium
from tests.support.daemons import DaemonProcess

TOKEN = "open-sesame"
MODEL = """
name = "liner"
clock = { name = "hours", unit = "hour", horizon = 10_000 }
parameters = { speed = "normal(0.01, 0.001)", idle = "normal(1, 0.0001)" }
states.wear = { unit = "mm", rate = "speed * duty" }
states.stuck.hazard = 1e-7
constants.duty = 1
sensors.depth = { unit = "mm", reads = "normal(wear, 0.1)" }
monitors = { worn.fails_when = "wear >= 5 * idle", seized.fails_when = "stuck == 1" }
scenarios."<i>double</i>".duty = 2
advice = { mission = 10, planned_cost = 1, failure_cost = 10 }
"""
CONFIG = """
particles = 1000
models = [{ file = "liner.toml", simulated = true }]
sources = [{ topic = "readings", asset = "{id}" }]
work = { workers = 1, autonomy = 1 }
"""
HOSTILE = [
    "<img src=x onerror=document.title='owned'>",
    '"><script>document.title="owned"</script>',
    "a/../b?c=d&e#f%20+",
    "..",
    "__proto__",
    "مضخة 🛠",
    "long" * 30,
]
HOURS = {"young": 100, "old": 496, "middling": 420} | dict.fromkeys(HOSTILE, 50)

A_THOUSAND = """
const real = window.fetch;
window.fetch = async (url, options) => {
  const answer = await real(url, options);
  if (!url.pathname.endsWith("/api/assets")) return answer;
  const young = (await answer.json()).find((each) => each.asset === "young");
  const copy = (_, n) => ({ ...young, asset: `P${n}`, rul: { p05: 2000 - n, p50: 3e3, p95: 4e3 } });
  return Response.json(Array.from({ length: 1000 }, copy));
};
"""


def reading(asset, hours):
    return {"id": asset, "hours": hours, "depth": hours / 100}


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as running:
        yield running


@pytest.fixture(scope="module")
def daemon(browser, tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    (folder / "liner.toml").write_text(MODEL)
    (folder / "twin.toml").write_text(CONFIG)
    options = ("--config", folder / "twin.toml")
    with DaemonProcess(folder, *options, environment={"TWIN_HTTP_TOKEN": TOKEN}) as running:
        with Client(running.mqtt_port) as client:
            dated = {"timestamp": time.time() - 80 * 3600}
            client.send("readings", reading("young", 20) | dated)
            client.estimate("young", readings=1)
            client.send("readings", [reading(*each) for each in HOURS.items()])
            client.estimate("young", readings=2)
        yield running


@pytest.fixture
def visit(browser, daemon):
    def open_page(asset=None, **screen):
        browser.get("about:blank")
        browser.emulate(**screen)
        address = daemon.url.replace("//", f"//anyone:{TOKEN}@")
        browser.get(f"{address}/#{urlencode({'asset': asset} if asset else {})}")
        browser.text("#detail .graph" if asset else "#fleet li")

    yield open_page
    assert browser.errors() == []


def overflows(browser):
    script = "return [document.body, ...document.querySelectorAll('nav, main')]"
    return browser.execute_script(f"{script}.some((e) => e.scrollWidth > e.clientWidth)")


@pytest.mark.parametrize("path", ["/", "/page/main.js", "/page/status", "/page/detail?asset=old"])
def test_all_of_it_needs_the_token_and_forbids_foreign_content(daemon, path):
    assert daemon.get(path).status_code == 401
    wait_for(lambda: daemon.get(path, auth=("", TOKEN)).status_code == 200)
    policy = daemon.get(path, auth=("", TOKEN)).headers["content-security-policy"]
    assert "default-src 'none'" in policy
    assert "unsafe" not in policy


def test_the_fleet_is_ranked_by_risk_and_can_be_filtered(browser, visit):
    visit()
    wait_for(lambda: "Waiting" not in browser.texts("#fleet .about b"))
    assert browser.texts("#fleet .name")[:3] == ["old", "middling", "young"]
    assert browser.texts("#fleet .about b")[:3] == ["Critical", "Warning", "OK"]
    browser.find_element(By.CSS_SELECTOR, "#filters .warning").click()
    assert browser.texts("#fleet .name") == ["middling"]


def test_the_advice_has_units_and_dates_and_no_bare_zero(browser, daemon, visit):
    visit("young")
    published = daemon.get("/api/assets/young", auth=("", TOKEN)).json()
    advice = published["advice"]
    assert advice["mission"]["probability"] is None
    assert browser.text(".tile.risk strong").startswith("< 0.")
    assert browser.text(".tile.rul strong") == f"{published['rul']['p50']:.0f} hours"
    assert browser.text(".tile.inspect strong") == f"{int(advice['inspect_within'])} hours"
    assert advice["dates"]["p05"][:4] in browser.text(".tile.rul", "present pace")
    assert browser.text(".tile.replace strong").endswith(" hours")
    assert browser.texts(".title .simulated") == ["simulated"]

    browser.execute_script("Date.now = () => 9e12")  # Years pass with no reading.
    browser.execute_script("document.dispatchEvent(new Event('visibilitychange'))")
    assert browser.text(".title .standing", "Overdue")
    assert browser.text(".tile.inspect", "was due by")


def test_parts_scenarios_parameters_and_idle_edges_are_shown(browser, visit):
    visit("young")
    assert browser.texts(".monitors td:first-child") == ["worn", "seized"]
    assert browser.texts(".scenarios td:first-child") == ["As it is used", "<i>double</i>"]
    assert browser.texts(".parameters figcaption") == ["speed", "idle"]
    assert browser.text(".edge.inactive", "idle") == "idle → worn: inactive"
    assert browser.text(".edge.active", "speed") == "speed → wear: active"
    assert "speed" in browser.text(".drivers td")


def test_the_chart_tells_its_values_under_the_pointer(browser, visit):
    visit("middling", height=1400)
    over = "document.querySelector('.damage .u-over')"
    wait_for(lambda: browser.execute_script(f"return {over}.clientWidth > 700"), "the chart's size")
    point = f"""
        const {{ left, top }} = {over}.getBoundingClientRect();
        const where = {{ clientX: left + 10, clientY: top + 10 }};
        {over}.dispatchEvent(new MouseEvent("mouseenter", where));
        {over}.dispatchEvent(new MouseEvent("mousemove", where));
        return {over}.textContent"""
    tip = wait_for(lambda: browser.execute_script(point), "the tip")
    assert all(words in tip for words in ("hours420", "Readings4.2", "Particle", "Kalman"))


def test_new_readings_and_doubts_appear_without_a_reload(browser, daemon, visit):
    with Client(daemon.mqtt_port) as client:
        client.send("readings", reading("live", 10))
        visit("live")
        client.send("readings", reading("live", 30) | {"depth": 4000})
    browser.text(".title", "at 30 hours")
    assert "depth" in browser.text(".health.doubtful li")
    assert browser.text(".damage .legend li", "off the chart")


def test_hostile_names_stay_text_and_can_be_opened(browser, visit):
    visit()
    wait_for(lambda: set(HOSTILE) <= set(browser.texts("#fleet .name")))
    click = "[...document.querySelectorAll('#fleet bdi')].find((e) => e.title === arguments[0])"
    for name in HOSTILE:
        browser.execute_script(f"{click}.click()", name)
        wait_for(lambda name=name: browser.texts("h1") == [name] and browser.texts(".damage"), name)
        assert browser.title == f"{name} · twin"
        assert not overflows(browser)
    assert browser.texts(".split img, .split script") == []


def test_a_thousand_assets_are_ranked_paged_and_searched(browser, visit):
    """The daemon's answer is multiplied in the browser, to spare a thousand forecasts."""
    added = browser.execute_cdp_cmd("Page.addScriptToEvaluateOnNewDocument", {"source": A_THOUSAND})
    visit()
    browser.execute_cdp_cmd("Page.removeScriptToEvaluateOnNewDocument", added)
    assert browser.text("#filters .all") == "1,000 Assets"
    assert browser.texts("#fleet .name") == [f"P{n}" for n in range(999, 899, -1)]
    browser.find_element(By.ID, "more").click()
    assert len(browser.texts("#fleet .name")) == 200
    browser.find_element(By.ID, "search").send_keys("p12 LINER")
    assert browser.texts("#fleet .name") == [*(f"P{n}" for n in range(129, 119, -1)), "P12"]


def test_a_dark_phone_shows_one_thing_at_a_time_and_fits(browser, visit):
    visit("young", width=360, height=700, scheme="dark")
    fleet = browser.find_element(By.ID, "fleet")
    assert not overflows(browser)
    assert not fleet.is_displayed()
    assert fleet.value_of_css_property("color") == "rgba(230, 234, 240, 1)"
    browser.find_element(By.CLASS_NAME, "back").click()
    wait_for(fleet.is_displayed)


def test_an_unknown_asset_and_a_silent_daemon_are_said_so(browser, visit):
    visit()
    browser.execute_script("location.hash = 'asset=nobody'")
    assert browser.text("#notice", "nobody") == 'There is no asset "nobody".'
    browser.set_network_conditions(offline=True, latency=0, throughput=1)
    try:
        assert "What you see is from" in browser.text("#problems", "does not answer")
    finally:
        browser.delete_network_conditions()
    assert browser.text("#link", "Live")


def test_a_doubted_reading_shows_the_life_that_it_would_mean(browser, daemon, visit):
    with Client(daemon.mqtt_port) as client:
        client.send("readings", [reading("doubted", 50), reading("doubted", 60) | {"depth": 4}])
        client.estimate("doubted", readings=2)
    visit("doubted")
    assert "depth read 4 at 60" in browser.text(".tile.if-true")
    assert browser.texts(".tile.inspect strong") == ["Now"]


def test_the_advice_leads_with_what_an_inspection_is_worth(browser, visit):
    visit("young")
    assert browser.text("#summary .advice").startswith("One reading of depth in ")
    assert browser.text(".worth td") == "depth"
    assert browser.texts(".worth th")[:2] == ["Sensor", "Now"]


def test_the_next_months_list_what_is_due_and_what_has_no_date(browser, visit):
    visit(width=360)
    browser.find_element(By.ID, "to-outlook").click()
    assert browser.text(".spares td", "worn") == "wornliner (simulated), 1 asset"
    assert "no known pace" in browser.text(".spares .caveat")
    assert browser.texts(".due bdi") == ["young", "young"]
    assert {"old", *HOSTILE} <= set(browser.texts(".undated bdi"))
    assert browser.texts(".split img, .split script") == []
    assert not overflows(browser)
    browser.find_element(By.CSS_SELECTOR, "#outlook option").click()
    wait_for(lambda: len(browser.texts(".spares th")) == 2 + 3, "three months")
    link = browser.find_element(By.CSS_SELECTOR, ".due header a").get_attribute("href")
    assert link.endswith("/api/outlook/due.csv?months=3")
    browser.execute_script("document.querySelector('.due td a').click()")
    assert browser.text("#summary h1") == "young"
