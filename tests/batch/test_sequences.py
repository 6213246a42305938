import pytest

from tests.batch.sequences import Sequence


@pytest.mark.parametrize("seed", range(2))
def test_after_any_sequence_a_last_run_gives_the_rows_of_a_clean_one(tmp_path, seed):
    Sequence(tmp_path, seed).play(12)
