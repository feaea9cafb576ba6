"""`leoopt report`."""

import argparse

from ..analysis.report.build import ReportScope, write_reports
from ..compare.labels import check_metric
from ..core.console import out


def run(arguments: argparse.Namespace) -> int:
    """Draw everything anew, whether or not the results have changed."""
    metric = None if arguments.metric is None else check_metric(arguments.metric)
    page = write_reports(arguments.folder, ReportScope(arguments.where, metric))
    out.print(f"Report:  {arguments.shown(page)}")
    if arguments.shown(page) != str(page):
        out.print(f"Copy:    {page}")
    return 0
