"""`leoopt report`."""

import argparse

from pipeline.analysis.report.build import write_reports
from pipeline.core.console import out


def run(arguments: argparse.Namespace) -> int:
    """Draw everything anew, whether or not the results have changed."""
    out.print(f"Report:  {write_reports(arguments.folder)}")
    return 0
