"""Dask's own scheduler and workers, each a process, as a user would start them."""

import json
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

from distributed import Client


@contextmanager
def process(*command):
    started = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        yield started
    finally:
        started.kill()
        started.wait()


@contextmanager
def scheduler(folder, host="127.0.0.1"):
    """Its process and its address."""
    file = folder / "scheduler.json"
    options = "--host", host, "--port", "0", "--no-dashboard", "--scheduler-file", file
    options += "--dashboard-address", "127.0.0.1:0"
    with process(sys.executable, "-m", "distributed.cli.dask_scheduler", *options) as started:
        while not (file.exists() and file.read_text().endswith("}")):
            assert started.poll() is None
            time.sleep(0.1)
        yield started, json.loads(file.read_text())["address"]


@contextmanager
def workers(address, folder, prefixes):
    """One for each prefix of a command. Yields their processes, once they have joined."""
    options = "--no-nanny", "--nthreads", "1", "--no-dashboard", "--local-directory", folder
    command = sys.executable, "-m", "distributed.cli.dask_worker", address, *options
    with ExitStack() as stack:
        started = [stack.enter_context(process(*prefix, *command)) for prefix in prefixes]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(len(prefixes), timeout=120)
        yield started


@contextmanager
def namespaces(name, count):
    """Hosts of their own on a bridge. Yields this host's address, and a prefix for each."""
    net = f"10.231.{sum(name.encode()) % 250}"

    def ip(*arguments, check=True):
        subprocess.run(["ip", *arguments], check=check, capture_output=True)

    with ExitStack() as stack:
        ip("link", "add", name, "type", "bridge")
        stack.callback(ip, "link", "del", name, check=False)
        ip("addr", "add", f"{net}.1/24", "dev", name)
        ip("link", "set", name, "up")
        for number in range(2, count + 2):
            host = f"{name}-{number}"
            ip("netns", "add", host)
            stack.callback(ip, "netns", "del", host, check=False)
            ip("link", "add", host, "type", "veth", "peer", "name", "eth0", "netns", host)
            ip("link", "set", host, "master", name, "up")
            ip("-n", host, "addr", "add", f"{net}.{number}/24", "dev", "eth0")
            for link in ("eth0", "lo"):
                ip("-n", host, "link", "set", link, "up")
        yield f"{net}.1", [("ip", "netns", "exec", f"{name}-{n}") for n in range(2, count + 2)]
