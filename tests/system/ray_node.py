"""`python ray_node.py IP ARGUMENT...` is `ray start`, without its calls to the outside."""

import sys

from ray._private import node, ray_constants, services
from ray.scripts import scripts

address = sys.argv.pop(1)
ray_constants.ENABLE_RAY_CLUSTER = True
services.node_ip_address_from_perspective = lambda *_, **__: address
node.Node.start_api_server = lambda *_, **__: None
sys.argv[1:1] = ["start", f"--node-ip-address={address}"]
scripts.main()
