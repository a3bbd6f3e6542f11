"""Draws docs/images/browser.jpg with Chromium, from a load of srtm_bigtujunga_30m.tif.

python -m docs.figures.browser TERRAIN
"""

import io
import sys
from pathlib import Path

from PIL import Image

import topostore
from tests.web.browser import Visit, chromium

VIEW = "map=10.97/34.3185/-118.1&lon=-118.1926&lat=34.2935&snap=440&reach=1&stream_area=180000"


def main(name):
    view = topostore.connect().terrain(name).explore()
    with chromium() as browser:
        seen = Visit(browser, f"{view.url}&{VIEW}", 1440, 690)
        seen.page.wait_for_selector("#answer svg")
        seen.page.wait_for_selector(".swatch.path")
        seen.settle()
        image = Image.open(io.BytesIO(seen.page.screenshot())).convert("RGB")
    image.save(Path(__file__).parents[1] / "images/browser.jpg", quality=78, optimize=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
