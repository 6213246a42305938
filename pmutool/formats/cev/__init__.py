"""SEL's compressed event reports (CEV)."""

from pmutool.formats.base import Format


class CevFormat(Format):
    title = "CEV"
    endings = (".cev",)
    # A terminal's capture starts with the echoed command.
    signature = rb'(?s).{0,300}?"FID",[^\r\n]{0,80}"[0-9A-Fa-f]{4}"\s{1,9}"(?:FID=)?SEL-'

    def claims(self, name: str) -> bool:
        return name.lower().endswith(self.endings)
