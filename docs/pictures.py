"""Draws the manual's pictures: each example's network, and the first screen of a report.

Run `python -m docs.pictures`. The screenshot needs Chromium.
"""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import netmodel
import policies
from netmodel.io.case import EXAMPLES

DOCS = Path(__file__).resolve().parent
DOTS_PER_INCH = 80
WINDOW = "1280,760"


def example_names():
    return sorted(
        path.stem for path in EXAMPLES.iterdir() if path.is_dir() or path.suffix == ".toml"
    )


def draw_networks():
    for name in example_names():
        figure = policies.plot(netmodel.read_case(name).network)
        figure.savefig(DOCS / "gallery" / f"{name}.png", dpi=DOTS_PER_INCH, bbox_inches="tight")


def photograph_report():
    with tempfile.TemporaryDirectory() as folder:
        policies.plan("coatings", against="current", out=f"{folder}/plan")
        flags = ["--headless", "--disable-background-networking", "--hide-scrollbars"]
        if hasattr(os, "geteuid") and os.geteuid() == 0:
            flags.append("--no-sandbox")  # Chromium does not start as root without it
        flags += [f"--user-data-dir={folder}/profile", f"--window-size={WINDOW}"]
        flags.append(f"--screenshot={DOCS / 'report.png'}")
        page = Path(folder, "plan", "report.html").as_uri()
        subprocess.run([shutil.which("chromium") or "chrome", *flags, page], check=True)


if __name__ == "__main__":
    draw_networks()
    photograph_report()
