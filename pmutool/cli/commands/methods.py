"""`pmutool methods`."""

from typing import Annotated

from typer import Argument

from pmutool.cli import options
from pmutool.cli.command import print_json


def methods(
    names: Annotated[list[str] | None, Argument(metavar="NAME", help="Only these methods.")] = None,
    as_json: options.Json = False,
) -> None:
    """List the estimators, with their uses, limits and parameters.

    \b
    Examples:
      pmutool methods
      pmutool methods aclms robust
    """
    from pmutool.cli.views.methods import show_methods
    from pmutool.cli.views.style import stdout, warner
    from pmutool.estimators.registry import all_methods, describe_methods

    names, problems = (names, []) if names else all_methods()
    for problem in problems:
        warner("entry points")(problem)
    described = describe_methods(names)
    if as_json:
        print_json(described)
    else:
        show_methods(stdout(), described)
