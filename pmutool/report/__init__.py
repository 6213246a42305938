"""Pages to look at: one file each, which works offline.

Python gathers the numbers and writes the words (`templates/`). The browser draws (`static/`).
"""

from pmutool.report.comparison import write_comparison_report
from pmutool.report.compliance import write_compliance_report
from pmutool.report.write import write_report

__all__ = ["write_comparison_report", "write_compliance_report", "write_report"]
