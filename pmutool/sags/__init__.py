"""Detect and classify sags, swells and interruptions."""

from pmutool.sags.find import find_sags
from pmutool.sags.settings import SagSettings

__all__ = ["SagSettings", "find_sags"]
