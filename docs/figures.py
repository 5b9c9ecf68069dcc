"""Make the pictures of the README and of plots.md, by running that page's code.

Usage: python docs/figures.py [FOLDER]
"""

import re
import sys
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).resolve().parent

# A block of code, and the name of the picture that follows it.
BLOCK = re.compile(r"```python\n(.*?)```\s*(?:!\[[^]]*\]\(images/([\w.-]+)\))?", re.DOTALL)


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    names = {}
    for code, picture in BLOCK.findall((DOCS / "plots.md").read_text(encoding="utf-8")):
        exec(code, names)
        if picture:
            plt.savefig(folder / picture, dpi=90)
            print(f"Wrote {folder / picture}")
        plt.close("all")


if __name__ == "__main__":
    plt.switch_backend("agg")
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else DOCS / "images")
