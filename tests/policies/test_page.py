"""Drives the report's page in Chromium."""

import os
import shutil
from pathlib import Path

import openpyxl
import pytest

import policies
from tests.networks import either, network_of, product

webdriver = pytest.importorskip("selenium.webdriver")
By = pytest.importorskip("selenium.webdriver.common.by").By

AWKWARD = ["=1+1", "</script><b>x", "0047", "\"><img src=x onerror='alert(1)'>"]
FLAGS = (
    "--headless",
    "--disable-gpu",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)


@pytest.fixture
def browser():
    chromium = shutil.which("chromium")
    driver = shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in FLAGS:
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        chrome.set_window_size(1280, 800)
        yield chrome


def open_report(browser, names):
    """Plan some products of one raw material, and open the page away from its folder."""
    materials = {name: product(either(10, 30), initial=i) for i, name in enumerate(names)}
    materials |= {"raw": {"holding_cost": 0.1, "supply": 900}, "hours": {"supply": 900}}
    on_line = {"line": "</script>", "setup_cost": 5, "inputs": {"raw": 1, "hours": 1}}
    units = {f"make {name}": {"outputs": {name: 1}, **on_line} for name in names}
    options = {"scenarios": 8, "periods": 5, "holdout": 20, "time_limit": 0, "out": "out"}
    policies.plan(network_of(materials, units), **options)
    browser.get(Path(shutil.copy("out/report.html", "alone.html")).resolve().as_uri())


def texts(browser, selector):
    found = browser.find_elements(By.CSS_SELECTOR, selector)
    return [node.get_property("textContent") for node in found if node.is_displayed()]


def click(browser, selector, text):
    found = browser.find_elements(By.CSS_SELECTOR, selector)
    next(node for node in found if node.get_property("textContent") == text).click()


@pytest.mark.slow
def test_search_sort_and_choose(browser):
    names = [*AWKWARD, *(f"grade {i}" for i in range(12))]
    open_report(browser, names)
    listed = "#items tbody tr:not([hidden]) td:first-child"
    click(browser, "#items th button", "Stock now")
    assert texts(browser, listed)[:3] == ["grade 11", "grade 10", "grade 9"]
    click(browser, "#items th button", "Stock now")
    assert texts(browser, listed)[:3] == [AWKWARD[0], "raw", AWKWARD[1]]

    browser.find_element(By.ID, "search").send_keys("SCRIPT")
    assert texts(browser, listed) == [AWKWARD[1]]
    click(browser, "#items td button", AWKWARD[1])
    assert texts(browser, "#item-name") == [AWKWARD[1]]
    assert "raise" in texts(browser, "#item-rule")[0]
    assert f"make {AWKWARD[1]}" in texts(browser, "#item-orders td")
    assert browser.find_elements(By.CSS_SELECTOR, "#item-stock polygon")
    click(browser, "#item-flow button", "raw")
    assert texts(browser, "#item-name") == ["raw"]
    assert AWKWARD[3] in texts(browser, "#item-flow button")
    assert set(texts(browser, "#resources td")) & set(names)

    assert not browser.find_elements(By.CSS_SELECTOR, "b, img")
    assert browser.get_log("browser") == []
    cells = {
        cell.value: cell.data_type
        for cell in openpyxl.load_workbook("out/plan.xlsx")["projection"]["B"]
    }
    assert [cells[name] for name in AWKWARD] == ["s"] * len(AWKWARD)


@pytest.mark.slow
def test_a_small_plant_fits_a_phone_and_has_its_pictures(browser):
    open_report(browser, AWKWARD[:2])
    assert (
        browser.execute_script("return [...document.images].map(x => x.naturalWidth > 0)")
        == [True] * 3
    )
    attention = browser.find_element(By.CLASS_NAME, "attention")
    assert attention.rect["y"] < browser.execute_script("return innerHeight")
    phone = {"width": 390, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    assert browser.execute_script("return document.documentElement.scrollWidth") <= phone["width"]
    assert browser.get_log("browser") == []
