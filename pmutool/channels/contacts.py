"""What a status channel signals, by its name."""

import re
from typing import Literal, get_args

Role = Literal["trip", "pickup", "breaker", "close"]
ROLES: tuple[Role, ...] = get_args(Role)

_NAMES: dict[Role, str] = {
    "trip": r"trip",
    "close": r"(?<![a-z])(re)?clos(e|ing)(?![a-z])",
    "breaker": r"52[ab]|breaker|(?<![a-z])cb(?![a-z])",
    "pickup": r"pick.?up|start",
}


def role_of(name: str) -> Role | None:
    return next((role for role, names in _NAMES.items() if re.search(names, name.lower())), None)
