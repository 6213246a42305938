"""The command line: the only place that prints.

Nothing here imports numpy until a command runs, so that `--help` is quick.
"""

import sys

from pmutool.process import keep_lean


def main() -> None:
    keep_lean()
    try:
        from pmutool.cli.app import make_app

        app = make_app(*sys.argv[1:2])
        # Typer would expand even a quoted argument on Windows. We expand patterns ourselves.
        app(prog_name="pmutool", windows_expand_args=False)
    except KeyboardInterrupt:  # While it was still starting.
        raise SystemExit(130) from None
