"""What all tests share: one BLAS thread, as in the product, and the folder of outside data."""

import os
from pathlib import Path

import pytest

os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def outside_data():
    """The folder of measurements by others, which are not part of the repository."""
    folder = os.environ.get("GOALBAYES_TEST_DATA")
    if not folder:
        pytest.skip("needs outside data: set GOALBAYES_TEST_DATA to its folder")
    if not Path(folder).is_dir():
        pytest.skip(f"GOALBAYES_TEST_DATA names {folder}, which is not a folder")
    return Path(folder).resolve()
