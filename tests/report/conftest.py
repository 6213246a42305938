import pytest

from tests.report import browser as driving


@pytest.fixture(scope="package")
def started():
    if not driving.find_programs():
        pytest.skip("needs chromium and chromedriver on PATH")
    with driving.chromium() as browser:
        yield browser


@pytest.fixture
def browser(started):
    """A browser whose page must have complained of nothing, and asked for nothing but pages."""
    yield started
    assert driving.complaints(started) == []
    assert all(each.startswith("file:") for each in driving.requests(started))
