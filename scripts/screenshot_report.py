"""Optimises the example and writes docs/images/report.png, the top of its report. Needs playwright and Chromium.

Run from the repository's root: python -m scripts.screenshot_report
"""

import io
import shutil
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

import gearopt

EXAMPLE = Path(gearopt.__file__).parent / "examples" / "link.toml"
TARGET = Path(__file__).parents[1] / "docs" / "images" / "report.png"
WIDTH, MOST_BYTES = 1140, 200_000


def photograph(report: Path) -> Image.Image:
    """Down to the end of the first row of slices."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": WIDTH, "height": 800}, device_scale_factor=1.5)
        page.goto(report.as_uri())
        bottom = page.locator("#slices figure").first.evaluate("figure => figure.getBoundingClientRect().bottom")
        png = page.screenshot(full_page=True, clip={"x": 0, "y": 0, "width": WIDTH, "height": bottom + 12})
    return Image.open(io.BytesIO(png))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        run = Path(folder, "link")
        gearopt.optimize(EXAMPLE, run_dir=run, workers=0)
        picture = photograph(gearopt.write_report(run))
    packed = io.BytesIO()
    picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(packed, "png", optimize=True)
    if packed.tell() > MOST_BYTES:
        raise SystemExit(f"the picture has {packed.tell():,} bytes; the limit is {MOST_BYTES:,}")
    TARGET.write_bytes(packed.getvalue())
    print(f"Wrote {TARGET}")


if __name__ == "__main__":
    main()
