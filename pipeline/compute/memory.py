"""The memory that a worker needs for a sweep's runs."""

from contextlib import suppress

from leoopt.core.limits import MAX_CONFIGURATIONS
from leoopt.scheme.registry import declared

from ..record.case import Case
from .backlog import Backlog
from .slurm import WORKER_MB

# The cross-entropy search holds a probability (8), two rounds' samplers (16) and work space (12).
_BYTES_PER_CONFIGURATION = 36
_SAMPLE_SIZE = 100


def worker_mb(backlog: Backlog) -> int:
    """For the largest of a sample of the runs, with at least one from each point of the grid.

    A rare run that is larger still uses what the other workers on its machine leave.
    """
    searches = {
        (case.source, case.seed, case.system, case.ce.min_separation_deg): (case, deployments)
        for case, deployments in (backlog.retries | backlog.fresh).items()
        if case.users or declared(case.scheme).uses_executor
    }
    counts = (
        _n_configurations(case, deployment)
        for case, deployments in searches.values()
        for deployment in deployments[: max(1, _SAMPLE_SIZE // len(searches))]
    )
    most = max((count for count in counts if count <= MAX_CONFIGURATIONS), default=0)
    return WORKER_MB + round(most * _BYTES_PER_CONFIGURATION // 10**6, -2)


def _n_configurations(case: Case, deployment: int) -> int:
    from leoopt.compiled.configurations import number_configurations  # numba is slow to import
    from leoopt.model.network import Network
    from leoopt.search.cover import candidate_sets

    with suppress(Exception):  # the run itself will say what is wrong
        network = Network(case.scenario(deployment), case.system).assumed
        sets = candidate_sets(network, case.ce.min_separation_deg).sets
        return int(number_configurations(sets, network).sizes.sum())
    return 0
