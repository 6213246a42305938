import comtrade
import numpy as np
import pytest

from pmutool import from_comtrade
from pmutool.errors import UsageError
from tests.formats.comtrade.made import VALUES, Made, assert_clean, read


@pytest.mark.parametrize("arrays", [False, True])
@pytest.mark.parametrize("rates", ["1\n1200,48", "0\n0,48"])
@pytest.mark.parametrize("year", [1991, 1999, 2013])
def test_equals_our_own_reading(tmp_path, year, rates, arrays):
    path = Made().revised(year).edit("1\n1200,48", rates).save(tmp_path)
    record = from_comtrade(comtrade.load(str(path), use_numpy_arrays=arrays))
    assert_clean(record)
    assert record.channels == read(path).channels


def test_the_zone_is_kept(tmp_path):
    path = Made().revised(2013, "+2,+2\n0,0\n").save(tmp_path)
    assert from_comtrade(comtrade.load(str(path))).start_time == "2021-03-04T03:06:07.250000000Z"


def test_the_zeros_that_pad_a_truncated_file_are_dropped(tmp_path):
    record = from_comtrade(comtrade.load(str(Made(rows=Made().rows[:30]).save(tmp_path))))
    np.testing.assert_array_equal(record.analog(), VALUES[:, :30])
    assert record.warnings == ("The data ends after 30 of 48 samples.",)


def test_an_object_that_was_not_loaded():
    with pytest.raises(UsageError, match="no samples"):
        from_comtrade(comtrade.Comtrade())
