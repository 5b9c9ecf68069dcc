import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt

EXAMPLE = Path(__file__).parents[2] / "examples" / "new_basis.py"


def test_a_new_basis_gets_its_rate_plot_and_its_table(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(EXAMPLE), run_name="__main__")
    plt.close("all")
    assert plt.imread("new_basis.png")[..., :3].std() > 0.05
    assert names["rate"].attains(names["schedule"].slope)
    printed = capsys.readouterr().out
    assert re.search(r"log polynomials \| +lwz \| +PACE", printed)
    assert "failed" not in printed
