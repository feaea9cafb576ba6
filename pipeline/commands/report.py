"""`leoopt report`."""

import argparse

from pipeline.analysis.report.build import write_reports
from pipeline.core.console import out


def run(arguments: argparse.Namespace) -> int:
    """Draw everything anew, whether or not the results have changed."""
    page = write_reports(arguments.folder)
    out.print(f"Report:  {arguments.shown(page)}")
    if arguments.shown(page) != str(page):
        out.print(f"Copy:    {page}")
    return 0
