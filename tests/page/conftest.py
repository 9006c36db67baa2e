"""A module shares one lab, which its `lab_options` fixture describes, and one browser in it."""

import pytest
from playwright.sync_api import expect, sync_playwright

from cvsap_ryu.lab import Lab
from tests.e2e.support import require_lab
from tests.page.browser import URL, Tab, chromium_in

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def lab(lab_options):
    require_lab("chromium")
    with Lab(**lab_options) as running:
        yield running


@pytest.fixture(scope="module")
def browser(lab):
    with sync_playwright() as playwright, chromium_in(lab, playwright) as running:
        yield running


@pytest.fixture
def tab(lab, browser):
    """Every test also shows that no script failed, and that the page asked nobody else."""
    opened = Tab(browser)
    yield opened
    opened.page.close()
    for made in list(lab.client.requests()):
        lab.client.delete(made["id"])
    assert opened.faults == []
    assert [url for url in opened.urls if not url.startswith(URL)] == []
