"""Fit the wages of 532 men, each seen for ten years of a working life, and draw the result.

Usage: python examples/quickstart.py
"""

from pathlib import Path

import snipmod as sm

data = sm.datasets.load_wages()
fit = sm.fit(data)

print(fit.summary())
print(fit.fpca(n_components=3))

picture = Path("quickstart.png").resolve()
fit.plot().savefig(picture, dpi=130)
print(f"Wrote {picture}")
