"""The command line: the only place that prints.

Nothing here imports numpy until a command runs, so that `--help` is quick.
"""

from pmutool.process import keep_lean


def main() -> None:
    keep_lean()
    try:
        from pmutool.cli.app import app

        app(prog_name="pmutool")
    except KeyboardInterrupt:  # While it was still starting.
        raise SystemExit(130) from None
