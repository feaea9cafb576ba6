"""`leoopt report`."""

import argparse

from ..analysis.report.build import ReportScope, write_reports
from ..core.console import out


def run(arguments: argparse.Namespace) -> int:
    """Draw everything anew, whether or not the results have changed."""
    page = write_reports(arguments.folder, ReportScope(arguments.where, arguments.metric))
    out.print(f"Report:  {arguments.shown(page)}")
    if arguments.shown(page) != str(page):
        out.print(f"Copy:    {page}")
    return 0
