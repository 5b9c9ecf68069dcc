"""A panel of wages, in which each man is seen for a quarter of a working life."""

from importlib.resources import files

import numpy as np

from snipmod.data.snippets import Snippets


def load_wages() -> Snippets:
    """Log hourly wage by age of 532 men, each observed yearly from 1979 to 1988.

    Ages run from 22 to 60, so ten years show only a band of the covariance about its diagonal.

    Notes
    -----
    Ages are whole years and do not always rise by one between surveys. 202 men have a repeated
    age (297 rows repeat an earlier one), and one man's ages span 18 years. Every row is kept as
    the source has it.

    The data are `LaborSupply` of the R package Ecdat, by Yves Croissant and Spencer Graves, and
    keep its licence, the GNU GPL version 2 or later.

    References
    ----------
    Ziliak, J. (1997). Efficient estimation with panel data when instruments are predetermined:
    an empirical comparison of moment-condition estimators. Journal of Business and Economic
    Statistics, 419-431.

    Examples
    --------
    >>> load_wages()
    Snippets: 532 subjects, 5,320 observations
      age: 22 to 60
      log wage: -0.26 to 4.69
      observations per subject: 10
    """
    with files("snipmod.datasets").joinpath("wages.csv").open(encoding="utf-8") as file:
        man, _, age, wage = np.loadtxt(file, delimiter=",", skiprows=1, unpack=True)
    columns = {"id": man.astype(np.int64), "age": age, "log wage": wage}
    return Snippets.from_frame(columns, subject="id", time="age", value="log wage")
