import os
from pathlib import Path

import pytest
from hypothesis import settings

from pmutool.estimators.registry import REGISTERED
from tests import manifest

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _forget_registered_methods():
    yield
    REGISTERED.clear()


@pytest.fixture(scope="session")
def public_records():
    """The folder of public records, which are not part of the project."""
    folder = os.environ.get("PMUTOOL_RECORDS")
    if not folder:
        pytest.skip("set PMUTOOL_RECORDS to the folder of public records")
    if lines := manifest.mismatches(Path(folder)):
        heading = f"{folder} does not match tests/public_records.toml:"
        pytest.fail("\n".join([heading, *lines]), pytrace=False)
    return Path(folder)
