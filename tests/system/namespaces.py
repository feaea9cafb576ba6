"""Linux namespaces, in which a test can start servers that nothing else sees."""

import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from tests.pipeline.harness import ROOT, Process, pause

HOME = "/tmp/home"
PATH = f"{os.environ['PATH']}:/usr/sbin"
PATIENCE_S = 400


def _can_unshare():
    if os.geteuid() != 0 or not all(map(shutil.which, ("unshare", "nsenter", "ip", "mount"))):
        return False
    return subprocess.run(["unshare", "-n", "-m", "-p", "-f", "true"], check=False).returncode == 0


CAN_UNSHARE = _can_unshare()
needs_namespaces = pytest.mark.skipif(
    not CAN_UNSHARE, reason="needs root, unshare, nsenter and ip, to make Linux namespaces"
)


def needs(*programs):
    """Skip a test unless these are installed."""
    missing = [program for program in programs if not shutil.which(program, path=PATH)]
    return pytest.mark.skipif(bool(missing), reason=f"needs {', '.join(missing)}")


class Machine:
    """It has its own network, host name, processes, /tmp, /run and home, and no way out.

    Of the real /tmp it sees only the project, Python, and the folder that all machines share.
    """

    def __init__(self, network, name, ip):
        self.network, self.name, self.ip, self.is_on = network, name, ip, True
        needed = map(Path, (ROOT, sys.prefix, sys.base_prefix, network.folder))
        kept = sorted(path.resolve() for path in needed if path.resolve().is_relative_to("/tmp"))
        script = f"""hostname {name}; ip link set lo up; mount -t tmpfs none /run
            mkdir /run/tmp; mount --rbind /tmp /run/tmp; mount -t tmpfs none /tmp; mkdir {HOME}
            for path; do mkdir -p "$path"; mount --rbind "/run$path" "$path"; done
            for file in hosts nsswitch.conf passwd; do mount --bind etc/$file /etc/$file; done
            echo up; while :; do sleep 1; done"""
        command = ["unshare", "-n", "-u", "-p", "-f", "-m", "--mount-proc", "--kill-child"]
        self._keeper = Process([*command, "bash", "-ec", script, name, *kept], network.folder)
        network.stack.enter_context(self._keeper).until(lambda: self._keeper.stdout)
        self.pid = self._keeper.popen.children()[0].pid

    def start(self, *command, env=None, cwd=None):
        """Start a command here. It ends with the machine, at the latest."""
        enter = ["nsenter", "-t", self.pid, "-n", "-u", "-p", "-m"]
        inside = ["env", "-C", cwd or self.network.folder, *command]
        own = {"HOME": HOME, "TMPDIR": "/tmp", "PATH": PATH} | self.network.env | (env or {})
        return self.network.stack.enter_context(Process([*enter, *inside], "/", own))

    def run(self, *command, **options):
        """The output of a command that must succeed."""
        process = self.start(*command, **options)
        assert process.popen.wait(PATIENCE_S) == 0, process.stdout + process.stderr
        return process.stdout

    def wire(self, script):
        """Only the network is entered, so that the real process ids name the other machines."""
        subprocess.run(["nsenter", "-t", str(self.pid), "-n", "sh", "-ec", script], check=True)

    def commands(self):
        """The command line of each live process here."""
        here, found = Path(f"/proc/{self.pid}/ns/pid").readlink(), []
        for process in psutil.process_iter():
            with suppress(OSError, psutil.Error):
                if Path(f"/proc/{process.pid}/ns/pid").readlink() == here:
                    found.append(" ".join(process.cmdline()).strip())
        return list(filter(None, found))

    def leftovers(self):
        """Ray's and leoopt's processes and scratch folders."""
        ours = re.compile(r"^ray::|/ray/|pipeline\.|bin/leoopt|^srun")
        folders = Path(f"/proc/{self.pid}/root/tmp").glob("lo????????")
        return [*filter(ours.search, self.commands()), *folders]

    def n_calls_to_the_outside(self):
        """The kernel counts each attempt to reach an address for which it has no route."""
        names, counts = map(
            str.split, Path(f"/proc/{self.pid}/net/snmp").read_text().split("\n")[:2]
        )
        return int(counts[names.index("OutNoRoutes")])

    def pull_plug(self):
        self.is_on = False
        self._keeper.popen.kill()


class Network:
    """Machines on one switch, which is in the first of them. `env` is given to all commands."""

    def __init__(self, stack, folder):
        self.stack, self.folder, self.env, self.machines = stack, folder, {}, []
        users = Path("/etc/passwd").read_text()
        (folder / "etc").mkdir()
        (folder / "etc/passwd").write_text(
            re.sub(r"(?m)^root:.*", f"root:*:0:0::{HOME}:/bin/bash", users)
        )
        (folder / "etc/nsswitch.conf").write_text("passwd: files\ngroup: files\nhosts: files\n")
        (folder / "etc/hosts").write_text("127.0.0.1 localhost\n")

    def leftovers(self):
        return [left for machine in self.machines for left in machine.leftovers()]

    def add(self, name):
        """A new machine, at the next of 10.77.0.1, 10.77.0.2 and so on."""
        number = len(self.machines) + 1
        with (self.folder / "etc/hosts").open("a") as hosts:
            print(f"10.77.0.{number} {name}", file=hosts)
        self.machines.append(machine := Machine(self, name, f"10.77.0.{number}"))
        if number == 1:
            machine.wire("ip link add eth0 type bridge")
        else:
            self.machines[0].wire(
                f"ip link add v{number} type veth peer name eth0 netns {machine.pid}\n"
                f"ip link set v{number} master eth0 up"
            )
        machine.wire(f"ip addr add {machine.ip}/24 dev eth0; ip link set eth0 up")
        return machine


def eventually(condition, explain=lambda: "", timeout_s=PATIENCE_S):
    """Wait until `condition()` holds, and return its value."""
    deadline_s, looked_s = time.monotonic() + timeout_s, time.thread_time()
    while not (value := condition()):
        assert time.monotonic() < deadline_s, explain()
        looked_s = pause(looked_s, 0.3)
    return value
