"""Linux namespaces, in which a test can start servers that nothing else sees."""

import os
import shutil
import subprocess

import pytest


def _can_unshare():
    if os.geteuid() != 0 or not all(map(shutil.which, ("unshare", "nsenter", "ip", "mount"))):
        return False
    return subprocess.run(["unshare", "-n", "-m", "-p", "-f", "true"], check=False).returncode == 0


CAN_UNSHARE = _can_unshare()
needs_namespaces = pytest.mark.skipif(
    not CAN_UNSHARE, reason="needs root, unshare, nsenter and ip, to make Linux namespaces"
)
