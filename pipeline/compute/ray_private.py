"""The private parts of Ray that we use, and why. `pyproject.toml` caps its version for them.

Each fails at once if Ray renames it. `tests/pipeline/test_session.py` and the cluster tests in
`tests/system` check what they do.
"""

import json
import os
from contextlib import suppress

from ray._private import node, ray_constants, services, utils

from ..core.environment import RAY_JOB_CONFIG


def _replace(holder: object, name: str, replacement: object) -> None:
    getattr(holder, name)
    setattr(holder, name, replacement)


def start_no_services() -> None:
    """Leave out the processes for a dashboard, an autoscaler and log streaming.

    A Ray of our own needs none. The first also asks cloud metadata servers, and has no off switch.
    """
    for starter in ("start_api_server", "start_monitor", "start_log_monitor"):
        _replace(node.Node, starter, lambda *_, **__: None)
    # Where `ray[default]` is installed, each node's agent would spend seconds on loading metrics.
    _replace(utils, "get_dashboard_dependency_error", ImportError)


def start(options: list[str]) -> None:
    """`ray start`, without the probe of a public DNS server by which it finds its own address.

    The variable that stops the probe also makes Ray refuse to join a cluster.
    """
    from ray.scripts import scripts

    towards = vars(services)["node_ip_address_from_perspective"]
    _replace(ray_constants, "ENABLE_RAY_CLUSTER", True)
    _replace(services, towards.__name__, lambda head: towards(head) if head else "127.0.0.1")
    scripts.start.main(options, standalone_mode=False)


def running_head() -> str | None:
    """What `auto` stands for. Ray would retry a head that has since died, for minutes."""
    with suppress(ConnectionError):
        return str(services.get_ray_address_from_environment("auto", None))
    return None


def modules_of_job() -> list[str]:
    """The `py_modules` given to `ray job submit`. Ray would replace them with ours."""
    config = json.loads(os.environ.get(RAY_JOB_CONFIG, "{}"))
    return list(config.get("runtime_env", {}).get("py_modules", []))


def n_cores() -> int:
    """The machine's cores, or a container's quota. Ray tells this only once it has started."""
    return int(utils.get_num_cpus()) or 1
