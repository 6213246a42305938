"""Detect and classify sags, swells and interruptions."""

from pmutool.sags.find import find_sags
from pmutool.sags.results import SagEvent, SagStage
from pmutool.sags.settings import SagSettings

__all__ = ["SagEvent", "SagSettings", "SagStage", "find_sags"]
