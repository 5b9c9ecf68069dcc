import math

import pytest

from snipmod import study
from snipmod.study.tables import estimate


def results(first="a"):
    records = []
    for i, error in enumerate([3.0, 1.0, 2.0]):
        records.append(study.Record("s", first, i, i, error, error / 4, 3 * error / 4, 0.5, 2.0))
        outcome = {"failure": "Error: <no>"} if i == 2 else {"covariance": error + 1 + i}
        records.append(study.Record("s", "b", i, i, **outcome, warnings=["w"] * i))
    return study.Results(tuple(records), {"s": study.paper_scenario()})


def test_markdown():
    assert results().to_markdown("covariance", scale=10) == (
        "| scenario |          a |                    b |\n"
        "| :------- | ---------: | -------------------: |\n"
        "| s        | 20.0 (5.8) | 35.0 (5.0), 1 failed |"
    )
    cells = [
        [c.strip() for c in line.split("|")[1:-1]] for line in results().to_markdown().split("\n")
    ]
    assert cells[2][2:] == [
        *("2.00 (0.58)", "0.500 (0.144)", "1.50 (0.43)", "0.500 (0.000)"),
        *("2.0", "0/3", "0/3"),
    ]
    assert cells[3][2:] == ["3.50 (0.50)", "-", "-", "-", "-", "1/3", "2/3"]


def test_labels_are_escaped():
    odd = results("a_1 & 5% |\n<b>\\")
    assert r"a\_1 \& 5% \| \<b>\\" in odd.to_markdown()
    assert r"a\_1 \& 5\% \textbar{} \textless{}b\textgreater{}\textbackslash{}" in odd.to_latex()
    assert "<b>" not in odd._repr_html_()
    assert "&lt;no&gt;" in odd._repr_html_()


def test_latex_has_the_columns_it_declares():
    lines = results().to_latex().split("\n")
    assert (lines[0], lines[-1]) == (r"\begin{tabular}{llrrrrrrr}", r"\end{tabular}")
    assert [line.count("&") for line in lines if line.endswith(r"\\")] == [8, 8, 8]


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(9.996, 0.21, "10.0 (0.2)"), (12345.6, 78.9, "12346 (79)"), (0, math.nan, "0.00")],
)
def test_rounding(value, error, text):
    assert estimate(value, error, 3) == text


def test_median_and_paired_difference():
    assert results().median("s", "a").replicate == 2
    assert results().median("s", "b").replicate == 1
    assert results().difference("s", "a", "b") == pytest.approx((-1.5, 0.5))
    with pytest.raises(ValueError, match="has a mean error"):
        results().median("s", "b", "mean")
    with pytest.raises(ValueError, match="estimator must be one of 'a', 'b'"):
        results()["s", "c"]


@pytest.mark.parametrize("backend", ["pandas", "polars", "pyarrow"])
def test_frames(backend):
    import narwhals

    table = narwhals.from_native(results().to_frame(backend=backend))
    assert table["covariance"].to_list() == [2, 3.5]
    records = narwhals.from_native(results().to_frame(records=True, backend=backend))
    assert records["failure"].null_count() == 5
    assert records["warnings"].to_list()[-1] == ["w", "w"]
