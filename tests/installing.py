"""Install the release as users will, outside the checkout, and run the main job there.

It downloads packages, so it is no part of the tests: run it with `tox -e install`.
"""

import os
import stat
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]
PROGRAMS = "Scripts" if os.name == "nt" else "bin"
TRIAL = (
    ("synth", "record.cfg"),
    ("estimate", "record.cfg"),
    ("report", "record.cfg", "-o", "record.html"),
    ("synth", "long.h5", "--scenario", "healthy", "--duration", "600", "--sample-rate", "800"),
    ("estimate", "long.h5", "--method", "aclms", "--quiet"),  # Long enough to be compiled.
)


def run(*command, folder):
    subprocess.run(list(map(str, command)), cwd=folder, check=True)


def try_out(requirement, folder):
    venv.create(folder / "env", with_pip=True)
    programs = folder / "env" / PROGRAMS
    pip = (programs / "python", "-m", "pip", "install", "-q")
    run(*pip, "--only-binary", ":all:", "--no-binary", "pmutool", requirement, folder=folder)
    (typed,) = (folder / "env").glob("[Ll]ib/**/site-packages/pmutool/py.typed")
    for path in (typed.parent, *typed.parent.rglob("*")):
        path.chmod(path.stat().st_mode & ~(stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH))
    for arguments in TRIAL:
        run(programs / "pmutool", *arguments, folder=folder)
    assert list((folder / "pmutool-out" / "sags").glob("rows-*.parquet"))


def main():
    with tempfile.TemporaryDirectory() as scratch:
        # The wheel is built from the sdist, so this tries both.
        run(sys.executable, "-m", "build", "--outdir", scratch, ROOT, folder=scratch)
        (wheel,) = Path(scratch).glob("*.whl")
        for name, requirement in (("wheel", wheel), ("git", f"git+{ROOT.as_uri()}")):
            (folder := Path(scratch, name)).mkdir()
            try_out(requirement, folder)


if __name__ == "__main__":
    main()
