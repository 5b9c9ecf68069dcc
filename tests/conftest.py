import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "Agg"

# The same examples on every run, and no verdict that depends on the speed of the machine.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared():
    """Find a data set that is kept beside the repository, or skip the test."""

    def find(name):
        if not (SHARED / name).exists():
            pytest.skip(f"{name} is not distributed with snipmod and is not in ../shared/data")
        return SHARED / name

    return find
