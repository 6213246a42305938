"""What `methods` prints."""

from collections.abc import Sequence

from rich.console import Console

from pmutool.cli.views import style
from pmutool.results.table import Row


def show_methods(console: Console, methods: Sequence[Row]) -> None:
    for method in methods:
        name = f"{method['name']} (default)" if method["default"] else method["name"]
        style.heading(console, name, method["summary"])
        uses = [("  good for", method["good_for"]), ("  fails", method["fails"])]
        pairs = [(label, text) for label, text in uses if text]
        for each in method["parameters"]:
            meaning = f"{each['meaning']} ({each['accepts']})"
            pairs.append(("  --param", f"{each['name']}={each['default']}: {meaning}"))
        if method["reference"]:
            pairs.append(("  after", method["reference"]))
        style.show_pairs(console, pairs)
