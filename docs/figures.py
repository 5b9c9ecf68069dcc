"""Make the pictures of the README and of plots.md, by running that page's code.

Usage: python docs/figures.py [FOLDER]
"""

import re
import sys
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

DOCS = Path(__file__).resolve().parent

# A block of code, and the name of the picture that follows it.
BLOCK = re.compile(r"```python\n(.*?)```\s*(?:!\[[^]]*\]\(images/([\w.-]+)\))?", re.DOTALL)


def save(figure, path):
    figure.savefig(path, dpi=100)
    # A palette makes the file a third of the size.
    with Image.open(path) as image:
        small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2)
    small.save(path, optimize=True)


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    names = {}
    for code, picture in BLOCK.findall((DOCS / "plots.md").read_text(encoding="utf-8")):
        exec(code, names)
        if picture:
            save(plt.gcf(), folder / picture)
            print(f"Wrote {folder / picture}")
        plt.close("all")


if __name__ == "__main__":
    plt.switch_backend("agg")
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else DOCS / "images")
