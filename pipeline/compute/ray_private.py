"""The private parts of Ray that we use, and why. `pyproject.toml` caps its version for them.

Each fails at once if Ray renames it, and `tests/pipeline/test_session.py` checks what it does.
"""

from ray._private import node, utils


def _replace(holder: object, name: str, replacement: object) -> None:
    getattr(holder, name)
    setattr(holder, name, replacement)


def start_no_services() -> None:
    """Leave out the processes for a dashboard, an autoscaler and log streaming.

    A Ray of our own needs none. The first also asks cloud metadata servers, and has no off switch.
    """
    for starter in ("start_api_server", "start_monitor", "start_log_monitor"):
        _replace(node.Node, starter, lambda *_, **__: None)


def n_cores() -> int:
    """The machine's cores, or a container's quota. Ray tells this only once it has started."""
    return int(utils.get_num_cpus()) or 1
