"""Redraw the manual's pictures from the code that the reader sees: python docs/make_images.py"""

import runpy
import tempfile
from contextlib import chdir
from pathlib import Path

import matplotlib.pyplot as plt
from page_runner import run_page
from PIL import Image

DOCS = Path(__file__).resolve().parent
EXAMPLES = {
    "lesson_1_noise.py": "lesson-noise.png",
    "lesson_2_conditioning.py": "lesson-conditioning.png",
    "lesson_3_power.py": "lesson-power.png",
    "saliency.py": "saliency-example.png",
}


def save_open_figure(path: Path) -> None:
    """Save the latest figure, if there is one, with a palette that keeps the file small."""
    if plt.get_fignums():
        plt.savefig(path, dpi=110, facecolor="white")
        plt.close("all")
        with Image.open(path) as image:
            small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
        small.save(path, optimize=True)


if __name__ == "__main__":
    plt.switch_backend("agg")
    plt.show = lambda: None
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for script, picture in EXAMPLES.items():
            runpy.run_path(str(DOCS / "examples" / script), run_name="__main__")
            save_open_figure(DOCS / "images" / picture)
        for page in sorted(DOCS.glob("*.md")):
            for picture in run_page(page):
                save_open_figure(picture)
            plt.close("all")
