"""Redraw the pages' pictures from the code that the reader sees.

python docs/make_images.py [page.md ...]
"""

import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import matplotlib.pyplot as plt
from page_runner import run_page
from PIL import Image

DOCS = Path(__file__).resolve().parent


def save_open_figure(path: Path) -> None:
    """Save the latest figure, if there is one, with a palette that keeps the file small."""
    if plt.get_fignums():
        plt.savefig(path, dpi=110, facecolor="white")
        plt.close("all")
        with Image.open(path) as image:
            small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
        small.save(path, optimize=True)


if __name__ == "__main__":
    pages = [Path(page).resolve() for page in sys.argv[1:]] or sorted(DOCS.glob("*.md"))
    plt.switch_backend("agg")
    plt.show = lambda: None
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for page in pages:
            for picture in run_page(page):
                save_open_figure(picture)
            plt.close("all")
