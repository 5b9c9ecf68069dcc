"""The other side of speed.py: FDApy and fdars, run by an interpreter that has them.

It reads one JSON request a line, and answers each with the seconds that the fit took and the
covariance on the requested grid. Each package has its default settings.
"""

import json
import sys
import time
import warnings
from importlib.metadata import version

import numpy as np
from FDApy import IrregularFunctionalData
from FDApy.representation import DenseArgvals, IrregularArgvals, IrregularValues
from fdars.pace_fpca import irreg_fdata_from_lists, pace_fpca


def fdapy(times, values, grid, clock):
    """P-splines, which centre the data by a P-spline mean. Building the data is not timed."""
    argvals = IrregularArgvals({i: DenseArgvals({"input_dim_0": t}) for i, t in enumerate(times)})
    data = IrregularFunctionalData(argvals, IrregularValues(dict(enumerate(values))))
    start = clock()
    surface = data.covariance(points=DenseArgvals({"input_dim_0": grid}), method_smoothing="PS")
    return clock() - start, np.asarray(surface.values[0])


def fdars(times, values, grid, clock):
    """PACE from lists. Its surface is on 51 points, and taking that to the grid is not timed."""
    start = clock()
    fit = pace_fpca(irreg_fdata_from_lists(times, values))
    seconds = clock() - start
    functions = np.array([np.interp(grid, fit["argvals"], f) for f in fit["eigenfunctions"].T])
    return seconds, (functions.T * fit["eigenvalues"]) @ functions


def main() -> None:
    warnings.simplefilter("ignore")
    for request in map(json.loads, sys.stdin):
        name, grid = request["package"], np.array(request["grid"])
        times, values = (list(map(np.array, request[key])) for key in ("times", "values"))
        fit = {"FDApy": fdapy, "fdars": fdars}[name]
        seconds, surface = fit(times, values, grid, getattr(time, request["clock"]))
        answer = {"seconds": seconds, "covariance": surface.tolist(), "version": version(name)}
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    main()
