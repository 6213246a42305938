import random

from tests.formats.comtrade.made import Made
from tests.formats.mutations import mutate_text, opens


def read_mutant(folder, seed):
    """Damage a record, and tell whether it opens."""
    rng = random.Random(seed)
    made = Made().revised(rng.choice([1991, 1999, 2013]))
    made.stored_as(rng.choice(["ASCII", "ASCII", "BINARY", "BINARY32", "FLOAT32"]))
    made.edit("1\n1200,48", rng.choice(["1\n1200,48", "0\n0,48", "2\n1200,20\n600,48"]))
    files = {"r.cfg": made.cfg.encode(), "r.dat": made.dat()} if seed % 4 else {"r.cff": made.cff()}
    for name in rng.choices(list(files), k=rng.randint(1, 4)):
        files[name] = mutate_text(files[name], rng)
    for name, content in files.items():
        (folder / name).write_bytes(content)
    return opens(folder / next(iter(files)))


def test_damage_gives_a_record_or_our_own_error(tmp_path):
    assert {read_mutant(tmp_path, seed) for seed in range(1000)} == {True, False}
