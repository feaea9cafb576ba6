import shutil

import pytest

from tests.pipeline.harness import CAN_UNSHARE, TINY, run


def _traced(log):
    """A prefix that logs the network calls of a command and of all that it starts."""
    if not shutil.which("strace"):
        return []
    calls = "trace=connect,bind,listen,sendto,sendmsg,sendmmsg"
    prefix = ["strace", "-f", "-qq", "-yy", "-s", "0", "--seccomp-bpf", "-e", calls, "-o", log]
    # A machine with a network of its own, from which a stray call could not get out.
    network = """ip link set lo up; ip link add v0 type veth peer name v1
        ip addr add 10.77.0.1/24 dev v0; ip link set v0 up; ip link set v1 up; exec "$@" """
    return ["unshare", "-n", "sh", "-ec", network, "sh", *prefix] if CAN_UNSHARE else prefix


@pytest.fixture(scope="session")
def first_sweep(tmp_path_factory):
    """A finished sweep: 2 architectures by 2 schemes by 3 deployments. Copy it to change it."""
    # Awkward names, and a file that would shadow our package if the folder were importable.
    folder = tmp_path_factory.mktemp("first") / "my [red]runs?%41 é#"
    folder.mkdir()
    (folder / "pipeline.py").write_text("raise SystemExit('the user\\'s own file')\n")
    words = ["sweep", "-m", *TINY, "scheme=proposed,da_pa", "system.architecture=FC,pc"]
    words.append("deployments=3")
    (folder.parent / "home").mkdir()
    env = {"HOME": str(folder.parent / "home"), "RAY_ADDRESS": "127.0.0.1:1"}
    return folder, words, run(folder, *words, env=env, prefix=_traced(folder.parent / "calls"))


@pytest.fixture
def copied_sweep(first_sweep, tmp_path):
    """`first_sweep`'s output in this test's own folder, and its command."""
    folder, words, _ = first_sweep
    shutil.copytree(folder / "results", tmp_path / "results")
    return words
