"""One finding at the head of a page."""

from dataclasses import dataclass
from typing import Literal

from pmutool.report.tracks import Window

Tone = Literal["alarm", "caution", "good", "plain"]


@dataclass(frozen=True)
class Statement:
    tone: Tone
    topic: str
    headline: str
    text: str = ""
    window: Window | None = None
    """Where on the time axis it can be seen."""
    stages: tuple[str, ...] = ()
