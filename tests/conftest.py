import os
from pathlib import Path

import hypothesis
import numpy as np
import pytest

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")
os.environ["MPLBACKEND"] = "agg"


def approx(expected, rel=None, abs=None, nan_ok=False, *, original=pytest.approx):
    """Without ``abs``, pytest allows an error of 1e-12, which a tiny value could hide in."""
    if abs is None and not isinstance(expected, dict):
        size = np.abs(np.array(expected, float)).max(initial=0)
        assert not 0 < size < 1e-7, "Give abs=0 for a value this small."
    return original(expected, rel, abs, nan_ok)


pytest.approx = approx


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keep the tests out of the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SYMHOA_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def published():
    """Read one of the published data sets."""
    import pandas as pd

    return lambda name: pd.read_csv(Path(__file__).parents[1] / "examples" / "data" / f"{name}.csv")
