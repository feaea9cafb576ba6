"""Which Ray a sweep uses, and how much of a Slurm node."""

import socket

import pytest
from leoopt._pipeline.compute import slurm
from leoopt._pipeline.compute.address import checked_address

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
