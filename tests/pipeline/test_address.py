"""Which Ray a sweep uses, and how much of a Slurm node."""

import socket

import pytest
from leoopt._pipeline.compute import launch, slurm
from leoopt._pipeline.compute.address import checked_address
from leoopt._pipeline.compute.backlog import Backlog
from leoopt._pipeline.compute.memory import worker_mb
from leoopt._pipeline.config.compose import compose_requests
from leoopt._pipeline.config.expansion import expand

from tests.analysis.support import leoopt


@pytest.fixture
def port():
    with socket.socket() as reserved:  # ours, and not listening
        reserved.bind(("127.0.0.1", 0))
        yield reserved.getsockname()[1]


@pytest.mark.parametrize("name", ["ray.address", "RAY_ADDRESS"])
@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("127.0.0.1:{port}", "Connection refused"),
        ("127.0.0.1:port", "must be HOST:PORT"),
        ("grpc://127.0.0.1:{port}", "must be HOST:PORT"),
        ("ray://127.0.0.1:{port}", "ray job submit --address http://127.0.0.1:8265 -- leoopt"),
        ("http://me:secret@127.0.0.1:{port}", "submit --address http://127.0.0.1:{port} -- leoopt"),
        ("slurm", "not a Slurm allocation"),
    ],
)
def test_an_unusable_address_is_a_clear_error(name, address, message, port, tmp_path, monkeypatch):
    address, words = address.format(port=port), ["sweep", f"output={tmp_path}"]
    if name == "RAY_ADDRESS":
        monkeypatch.setenv(name, address)
    else:
        words.append(f"{name}={address}")
    status, _, err = leoopt(*words)
    assert status == 2
    assert name in err and message.format(port=port) in err and "secret" not in err


def test_a_head_that_hangs_is_a_clear_error(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"ray.address=127.0.0.1:{silent.getsockname()[1]}"
        status, _, err = leoopt("sweep", address, f"output={tmp_path}")
    assert status == 2 and "timed out" in err


@pytest.mark.parametrize(
    ("setting", "variable", "expected"),
    [
        (None, "", "local"),
        (None, "auto", "auto"),
        ("auto", "", "auto"),
        ("auto", "local", "local"),
        ("local", "auto", "local"),
    ],
)
def test_the_variable_counts_where_the_key_leaves_it_open(setting, variable, expected, monkeypatch):
    monkeypatch.setenv("RAY_ADDRESS", variable)
    assert checked_address(setting) == expected


@pytest.mark.parametrize(
    ("granted", "n_workers", "store_mb"),
    [
        ({}, None, None),
        ({"MEM_PER_NODE": 500}, None, 80),  # under salloc, on the login node
        ({"CPUS_ON_NODE": 16}, 16, None),
        ({"CPUS_ON_NODE": 16, "MEM_PER_NODE": 0}, 16, None),  # all of the node's memory
        ({"CPUS_ON_NODE": 16, "MEM_PER_CPU": 1000}, 16, 1600),
        ({"CPUS_ON_NODE": 16, "MEM_PER_NODE": 4000}, 3, 400),
        ({"CPUS_ON_NODE": 16, "MEM_PER_NODE": 500}, 1, 80),
    ],
)
def test_workers_and_store_fit_what_slurm_grants(granted, n_workers, store_mb, monkeypatch):
    for name, value in granted.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert slurm.most_workers() == n_workers
    assert slurm.store_bytes() == (store_mb and store_mb * 2**20)


def test_workers_are_sized_for_the_largest_search(monkeypatch):
    def needed_mb(*words):
        grid = expand(compose_requests(["system.architecture=pc", *words])[0])
        return worker_mb(Backlog([(case, 0) for case in grid.cases], (), ()))

    assert needed_mb("scheme=codesign") == needed_mb("scheme=dd_g", "system.n_rf=32") == 700
    large_mb = needed_mb("scheme=codesign", "system.n_rf=4,32")
    assert 1300 <= large_mb <= 1500  # that run was measured to take 1,300 MB
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "16")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "1000")
    monkeypatch.setenv(slurm.WORKER_MB_VARIABLE, "1300")
    assert slurm.most_workers() == 10


def test_a_ray_of_another_version_is_reported_with_both_versions():
    import ray
    from ray._private.utils import check_version_info

    with pytest.raises(RuntimeError) as raised:
        check_version_info({"ray_version": "2.9.3", "python_version": "3.10.2"}, "node 10.0.0.2")
    message = launch.in_short(raised.value)
    assert all(version in message for version in ("2.9.3", "3.10.2", ray.__version__))
    assert "\n" not in message and launch.in_short(OSError("Refused.\nA long story")) == "Refused"
