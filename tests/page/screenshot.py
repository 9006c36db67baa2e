"""Takes docs/page.png from a real lab. Run as root: `python -m tests.page.screenshot`."""

from PIL import Image
from playwright.sync_api import expect, sync_playwright

from cvsap_ryu.lab import Lab, load_layout
from tests.e2e.support import REPOSITORY, install, stream_of
from tests.page.browser import Tab, chromium_in

PICTURE = REPOSITORY / "docs" / "page.png"
PACKETS = 1000
CHANNELS = (
    ("World news", "London", 20, "Madrid Barcelona Rome Athens Warsaw Stockholm Dublin"),
    ("Cycling", "Paris", 8, "Milan Vienna Oslo"),
    ("Concert hall", "Berlin", 4, "Glasgow Lyon Belgrade Zurich"),
)


def main():
    layout = load_layout("sndlib/nobel-eu")
    defaults = {"site_cost": 400, "site_capacity": 3, "link_capacity_mbps": 100}
    with (
        Lab(layout, network_file=layout.network_file(defaults=defaults)) as lab,
        sync_playwright() as playwright,
        chromium_in(lab, playwright) as browser,
    ):
        bodies = [
            {
                "name": name,
                "mode": "multicast",
                "group": f"239.1.1.{number}",
                "root": layout.host_at(root),
                "terminals": [layout.host_at(city) for city in cities.split()],
                "rate_mbps": rate,
                "root_capacity": 2,
            }
            for number, (name, root, rate, cities) in enumerate(CHANNELS, 1)
        ]
        shown, *_ = [install(lab, body) for body in bodies]
        stream_of(lab, shown).send(PACKETS)
        tab = Tab(browser, width=1440, height=860, scale=1.5)
        tab.open(shown)
        expect(tab.figure("Delivered")).to_have_text(f"{PACKETS * len(shown['terminals']):,}")
        tab.page.screenshot(path=PICTURE)
    with Image.open(PICTURE) as picture:
        small = picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1)
    small.save(PICTURE, optimize=True)


if __name__ == "__main__":
    main()
