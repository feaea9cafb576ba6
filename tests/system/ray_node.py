"""`python ray_node.py IP ARGUMENT...` is `ray start`, without its calls to the outside."""

import sys
from pathlib import Path

from ray._private import node, ray_constants, services, utils
from ray.scripts import scripts

address = sys.argv.pop(1)
ray_constants.ENABLE_RAY_CLUSTER = True
services.node_ip_address_from_perspective = lambda *_, **__: address
if "--include-dashboard=true" in sys.argv:
    # Only this file keeps the dashboard from asking cloud metadata servers.
    (Path.home() / "ray_bootstrap_config.yaml").write_text("{}")
else:
    node.Node.start_api_server = lambda *_, **__: None
    utils.get_dashboard_dependency_error = ImportError  # its agent then starts much sooner
sys.argv[1:1] = ["start", f"--node-ip-address={address}"]
scripts.main()
