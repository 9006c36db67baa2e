"""Chromium inside a lab's namespaces, and the page as a test sees and clicks it."""

import contextlib
import os
import shutil
from statistics import fmean

from cvsap_ryu.lab import wait_until
from cvsap_ryu.lab.controller import API_PORT
from cvsap_ryu.lab.relay import Relay
from cvsap_ryu.lab.sandbox import FOLDER

URL = f"http://127.0.0.1:{API_PORT}/cvsap/"
DEBUG_PORT = 9222
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage --disable-extensions "
    f"--user-data-dir={FOLDER}/chromium --remote-debugging-port={DEBUG_PORT}"
)

# A canvas has no elements to find, so this notes the map's graph and the text of its last frame.
WATCH_THE_CANVAS = """
window.vis = {
  set Network(made) {
    Object.defineProperty(this, "Network", {value: class extends made {
      constructor(frame, data, options) {
        super(frame, data, options);
        if (frame.id !== "map") return;
        window.drawn = {graph: this, ...data, texts: []};
        this.on("beforeDrawing", () => (drawn.texts = []));
      }
    }});
  },
};
const fillText = CanvasRenderingContext2D.prototype.fillText;
CanvasRenderingContext2D.prototype.fillText = function (text, x, y) {
  const size = parseFloat(this.font.match(/[\\d.]+px/)) * this.getTransform().a;
  drawn.texts.push({text, x, y, size, width: this.measureText(text).width});
  fillText.call(this, text, x, y);
};
"""
COUNT_PIXELS = """colour => {
  const canvas = document.querySelector("#map canvas");
  const {data} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const wanted = [...colour.match(/\\d+/g).map(Number), 255];
  let found = 0;
  for (let at = 0; at < data.length; at += 4) {
    found += wanted.every((value, part) => data[at + part] === value);
  }
  return found;
}"""


@contextlib.contextmanager
def chromium_in(lab, playwright):
    """It can reach nothing but the lab, and ends with it."""
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    process = lab.sandbox.start(
        shutil.which("chromium"), *FLAGS.split(), *as_root, "about:blank", log="chromium.log"
    )
    wait_until(lambda: "DevTools listening" in process.output() or not process.running, "Chromium")
    assert process.running, process.output()
    with contextlib.closing(Relay(lab.sandbox, DEBUG_PORT)) as relay:
        browser = playwright.chromium.connect_over_cdp(relay.url)
        with contextlib.closing(browser):
            yield browser


class Tab:
    def __init__(self, browser, width=1440, height=860, scale=1):
        size = {"width": width, "height": height}
        self.page = browser.new_page(viewport=size, device_scale_factor=scale)
        self.page.add_init_script(WATCH_THE_CANVAS)
        self.faults, self.urls, self._was_cut_short = [], [], False
        self.page.on("pageerror", lambda error: self.faults.append(error.stack))
        self.page.on("requestfailed", self._note_failure)
        self.page.on("console", self._note)
        self.page.on("request", lambda call: self.urls.append(call.url))

    def _note(self, message):
        # Chromium logs each 4xx too, and the page shows those to the user.
        if message.type == "error" and not message.text.startswith("Failed to load resource"):
            self.faults.append(message.text)

    def _note_failure(self, call):
        print(call.url, call.failure)
        # Chromium drops its calls when a lab's link goes up or down, even seconds later.
        self._was_cut_short |= "/static/" in call.url and "NETWORK_CHANGED" in call.failure

    def __call__(self, selector, **filters):
        return self.page.locator(selector, **filters)

    def open(self, request=None, url=URL):
        self.page.goto(f"{url}#{request['id']}" if request else url)
        wait_until(lambda: self.nodes() or self._was_cut_short, "the map")
        if self._was_cut_short:
            self._was_cut_short = False
            self.page.goto("about:blank")
            self.open(request, url)

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def figure(self, name):
        return self(f".figures div:has(dt:text-is('{name}')) dd:visible")

    def nodes(self):
        return self._drawn("nodes")

    def edges(self):
        return self._drawn("edges")

    def _drawn(self, kind):
        script = "kind => window.drawn?.[kind].map(({title, ...item}) => item) ?? []"
        return {item["id"]: item for item in self.page.evaluate(script, kind)}

    def places(self):
        return {id: (node["x"], node["y"]) for id, node in self.nodes().items()}

    def labels(self):
        return self.page.evaluate("window.drawn?.texts")

    def pixels(self, colour):
        """How many pixels of the map have just this `rgb(...)` colour."""
        return self.page.evaluate(COUNT_PIXELS, colour)

    def wait_for_role(self, node, role):
        wait_until(lambda: self.nodes().get(node, {}).get("role") == role, f"{node} as {role}")

    def wait_for_label(self, text):
        wait_until(
            lambda: any(each["text"] == text for each in self.labels() or ()), f"label {text}"
        )

    def on_screen(self, *nodes):
        """The window's point at each node."""
        script = "ids => ids.map(id => drawn.graph.canvasToDOM(drawn.graph.getPosition(id)))"
        points, frame = self.page.evaluate(script, nodes), self("#map").bounding_box()
        return [(frame["x"] + point["x"], frame["y"] + point["y"]) for point in points]

    def click(self, *nodes):
        for node in nodes:
            self.page.mouse.click(*self.on_screen(node)[0])

    def point_at(self, *nodes):
        """The tooltip at a node, or midway between two."""
        self.page.mouse.move(*map(fmean, zip(*self.on_screen(*nodes), strict=True)), steps=2)
        return self(".vis-tooltip:visible")
