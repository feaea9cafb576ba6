"""numba's cache on disks that fail, and on machines that differ."""

import os
import subprocess
import sys

import pytest
from leoopt._pipeline.compute import kernels

KERNEL = "from leoopt.compiled.jit import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n"
CALLS = "from own import twice; print(twice(2), twice(0.75), len(twice.stats.cache_hits))"


def test_a_damaged_cache_is_compiled_again(tmp_path):
    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-c", CALLS]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        return done.stdout.strip(), "damaged" in done.stderr

    (tmp_path / "own.py").write_text(KERNEL)
    assert run() == ("4 1.5 0", False)
    for pattern, size in (("*.nbi", 0), ("*.1.nbc", 100)):
        os.truncate(*(tmp_path / "cache").rglob(f"own.twice{pattern}"), size)
        assert run() == ("4 1.5 0", True)
    assert run() == ("4 1.5 2", False)


@pytest.fixture
def compiled_on(tmp_path, monkeypatch):
    """What a process with this processor and cache folder would go on to compile."""

    def compiled_on(processor, folder):
        monkeypatch.setenv("NUMBA_CPU_NAME", processor)
        monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / folder))
        kernels._target.cache_clear()
        compiled = []
        monkeypatch.setattr(kernels, "run_on_tiny_problem", compiled.append)
        kernels.compile_once(["da_pa"])
        return compiled

    yield compiled_on
    kernels._target.cache_clear()


def test_each_processor_and_cache_folder_is_compiled_for_once(compiled_on):
    first = compiled_on("znver3", "a")
    assert first
    assert compiled_on("skylake", "a") == compiled_on("znver3", "b") == first
    assert compiled_on("znver3", "a") == compiled_on("skylake", "a") == []


def test_a_worker_gives_notice_once_and_only_if_it_must_compile(compiled_on, monkeypatch):
    monkeypatch.setattr(kernels.platform, "node", lambda: "n2")
    monkeypatch.setattr(kernels, "_noticed", set())
    compiled_on("znver3", "a")
    assert kernels.after_notice(("da_pa",), abs, -1) == 1
    notice, answer = (kernels.after_notice(("da_pa", "dd_g"), abs, -1) for _ in range(2))
    assert (notice.schemes, notice.node, answer) == (["dd_g"], "n2", 1)
