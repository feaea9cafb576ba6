"""`da_pa`, but for the faults that the file named by FRAGILE asks for."""

import os
import time
from pathlib import Path

from leoopt.scheme.registry import SCHEMES


def fragile(problem):
    fault = Path(os.environ["FRAGILE"]).read_text()
    if fault == "always" or (fault == "sometimes" and problem.deployment == 1):
        raise ZeroDivisionError(f"[bold]no luck[/bold] on {problem.deployment}")
    if fault == "sometimes" and problem.deployment == 2:
        os._exit(1)
    if fault == "slow":
        time.sleep(1)
    return SCHEMES["da_pa"].load()(problem)
