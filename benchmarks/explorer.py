"""Take the picture of the explorer that the docs show: `python -m benchmarks.explorer`. It needs Chromium."""

import os
import shutil
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

from benchmarks.server import server

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "explorer.png"
STATE = "model=colony&t=0.04&A=70&chi=0.9&decay=2&width=1.2&offset=0.3&paths=1"
OFFLINE = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


def main() -> None:
    expect.set_options(timeout=300_000)
    with server() as (url, _), sync_playwright() as playwright:
        chromium = os.environ.get("CHROMIUM") or shutil.which("chromium")
        browser = playwright.chromium.launch(executable_path=chromium, args=OFFLINE)
        page = browser.new_page(viewport={"width": 1440, "height": 900}, device_scale_factor=1.25)
        page.goto(f"{url}/?{STATE}")
        expect(page.locator("#plot")).to_have_attribute("aria-busy", "false")
        page.screenshot(path=PICTURE)


if __name__ == "__main__":
    main()
