"""The page in real Chromium, as a user meets it."""

import os
import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

_NAMES = ("chromium", "chromium-browser", "google-chrome")
CHROMIUM = os.environ.get("TOPOSTORE_TEST_CHROMIUM") or next(
    filter(None, map(shutil.which, _NAMES)), None
)
_FLAGS = (
    *("--disable-quic", "--disable-background-networking", "--disable-component-update"),
    *("--disable-sync", "--no-first-run", "--enable-unsafe-swiftshader"),
)
# The middle vertex of the largest feature that has it clear of panels and of other layers.
_PIXEL_ON = """([layer, measure, clearOf]) => {
  const features = map.queryRenderedFeatures({ layers: [layer] });
  features.sort((a, b) => b.properties[measure] - a.properties[measure]);
  for (const { geometry, properties } of features) {
    const numbers = geometry.coordinates.flat(2), at = 2 * Math.floor(numbers.length / 4);
    const { x, y } = map.project(numbers.slice(at, at + 2));
    const others = map.queryRenderedFeatures([[x - 6, y - 6], [x + 6, y + 6]], { layers: clearOf });
    const isInSight = document.elementFromPoint(x, y) === map.getCanvas();
    if (isInSight && !others.length) return { x, y, ...properties };
  }
}"""
_PIXEL_IN = """([layer, clearOf]) => {
  const near = (x, y, layers) =>
    map.queryRenderedFeatures([[x - 6, y - 6], [x + 6, y + 6]], { layers });
  for (let x = 0; x < innerWidth; x += 9) for (let y = 0; y < innerHeight; y += 9) {
    if (document.elementFromPoint(x, y) !== map.getCanvas()) continue;
    const isIn = map.queryRenderedFeatures([x, y], { layers: [layer] }).length;
    if (isIn && !near(x, y, clearOf).length) return [x, y];
  }
}"""


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=_FLAGS)


class Visit:
    """A page, with every request that it makes and every error that it logs."""

    def __init__(self, browser, url, width=900, height=600, **settings):
        size = {"width": width, "height": height}
        self.page = browser.new_page(viewport=size, reduced_motion="reduce", **settings)
        self.requests, self.errors = [], []
        self.page.context.on("request", lambda request: self.requests.append(request.url))
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("console", lambda log: log.type == "error" and self.errors.append(log.text))
        self.page.goto(url)

    def until(self, condition):
        """Playwright's own wait needs `eval`, which the page forbids."""
        for _ in range(600):
            if self.page.evaluate(f"() => Boolean({condition})"):
                return
            self.page.wait_for_timeout(50)
        raise TimeoutError(f"{condition}; errors: {self.errors}")

    def settle(self):
        self.until("location.hash.includes('map=') && map.loaded() && map.areTilesLoaded()")
        self.page.evaluate("() => (map.triggerRepaint(), map.once('idle').then(() => null))")

    def drawn(self, layer):
        query = "layer => map.queryRenderedFeatures({ layers: [layer] }).map(f => f.properties)"
        return self.page.evaluate(query, layer)

    def click_on(self, layer, measure, clear_of=()):
        """Returns the feature's properties."""
        self.settle()
        found = self.page.evaluate(_PIXEL_ON, [layer, measure, list(clear_of)])
        self.page.mouse.click(found["x"], found["y"])
        return found

    def click_in(self, layer, clear_of):
        self.page.mouse.click(*self.page.evaluate(_PIXEL_IN, [layer, clear_of]))

    def slide(self, selector, value):
        move = """(slider, value) => { slider.value = value;
            for (const name of ['input', 'change']) slider.dispatchEvent(new Event(name)); }"""
        self.page.locator(selector).evaluate(move, value)
