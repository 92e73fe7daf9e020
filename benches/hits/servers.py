"""The caches that are compared, each in front of the same origin and on the same core."""

import ctypes
import http.client
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from string import Template

import rig

SERVER_CORE, *_, CLIENT_CORE = sorted(os.sched_getaffinity(0))
PATH = os.environ["PATH"] + ":/usr/sbin"
# What Chrome sends for an <img>.
BROWSER = {
    "Connection": "keep-alive",
    "sec-ch-ua-platform": '"Linux"',
    "User-Agent": "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36",
    "sec-ch-ua": '"Chromium";v="140", "Not=A?Brand";v="24"',
    "sec-ch-ua-mobile": "?0",
    "Accept": "image/avif,image/webp,image/apng,image/svg+xml,image/*,*/*;q=0.8",
    "Sec-Fetch-Site": "same-origin",
    "Sec-Fetch-Mode": "no-cors",
    "Sec-Fetch-Dest": "image",
    "Referer": "https://www.example.com/products",
    "Accept-Encoding": "gzip, deflate, br, zstd",
    "Accept-Language": "en-US,en;q=0.9",
}


@dataclass(frozen=True)
class Server:
    name: str
    pid: int
    port: int

    def fetch(self, targets: list[str]) -> list[int]:
        """The length of each answer."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        lengths = []
        for target in targets:
            connection.request("GET", target, headers=BROWSER)
            response = connection.getresponse()
            if response.status != 200:
                raise RuntimeError(f"{self.name}: status {response.status} for {target}")
            lengths.append(len(response.read()))
        connection.close()
        return lengths

    def cpu_seconds(self) -> float:
        """Of the server and its workers, with the threads that have ended."""
        return sum(time.clock_gettime(cpu_clock(pid)) for pid in family(self.pid))

    def memory(self) -> int:
        """Resident bytes, with shared pages counted once. Files in the page cache are left out."""
        lines = (
            line for pid in family(self.pid) for line in Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()
        )
        return 1024 * sum(int(line.split()[1]) for line in lines if line.startswith(("Pss_Anon:", "Pss_Shmem:")))


def cpu_clock(pid: int) -> int:
    clock = ctypes.c_int()
    if ctypes.CDLL(None).clock_getcpuclockid(pid, ctypes.byref(clock)) != 0:
        raise RuntimeError(f"process {pid} has no CPU clock")
    return clock.value


def family(pid: int) -> list[int]:
    children = (child for task in Path(f"/proc/{pid}/task").iterdir() for child in children_of(task))
    return [pid, *(member for child in children for member in family(child))]


def children_of(task: Path) -> list[int]:
    try:
        return [int(child) for child in (task / "children").read_text().split()]
    except FileNotFoundError:  # The thread has ended.
        return []


@contextmanager
def on_server_core() -> Iterator[None]:
    """Processes started meanwhile inherit it."""
    os.sched_setaffinity(0, {SERVER_CORE})
    try:
        yield
    finally:
        os.sched_setaffinity(0, {CLIENT_CORE})


@contextmanager
def folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as path:
        # As root, both peers work as another user.
        os.chmod(path, 0o755)
        yield Path(path)


@contextmanager
def rendition(origin: str, **cache: object) -> Iterator[tuple[Server, rig.Node]]:
    with on_server_core(), rig.node(origin=origin, cache={"memory": "1GiB"} | cache) as node:
        os.sched_setaffinity(0, {CLIENT_CORE})
        yield Server("Rendition", node.pid, node.port), node


@contextmanager
def peer(name: str, command: list[str], port: int) -> Iterator[Server]:
    with on_server_core(), rig.serving([program(command[0]), *command[1:]], port) as pid:
        os.sched_setaffinity(0, {CLIENT_CORE})
        yield Server(name, pid, port)


@contextmanager
def nginx(origin: str, sendfile: bool) -> Iterator[Server]:
    (port,), switch = rig.free_ports(1), "on" if sendfile else "off"
    template = Template(Path(__file__).with_name("nginx.conf").read_text())
    with folder() as path:
        config = path / "nginx.conf"
        config.write_text(
            template.safe_substitute(folder=path, port=port, origin=origin, sendfile=switch, nopush=switch)
        )
        name = "nginx sendfile" if sendfile else "nginx copy"
        with peer(name, ["nginx", "-e", "stderr", "-c", str(config)], port) as server:
            yield server


@contextmanager
def varnish(origin: str) -> Iterator[Server]:
    (port,) = rig.free_ports(1)
    tuning = [
        "thread_pools=1",
        "thread_pool_min=100",
        "vsl_mask=-ReqHeader,-RespHeader,-Timestamp,-VCL_call,-VCL_return",
    ]
    with folder() as path:
        command = [
            "varnishd",
            "-F",
            "-T",
            "none",
            "-n",
            str(path / "work"),
            "-a",
            f"127.0.0.1:{port}",
            "-s",
            "malloc,1G",
        ]
        command += ["-b", origin.removeprefix("http://"), *(part for each in tuning for part in ("-p", each))]
        with peer("Varnish", command, port) as server:
            yield server


def row(*cells: object) -> None:
    print("".join(f"{cell!s:>15}" for cell in cells), flush=True)


def program(name: str) -> str:
    return shutil.which(name, path=PATH) or name


def versions() -> str:
    outputs = (
        subprocess.run([program(n), f], check=True, capture_output=True, text=True)
        for n, f in [("nginx", "-v"), ("varnishd", "-V"), ("h2o", "--version")]
    )
    return "; ".join((output.stderr or output.stdout).splitlines()[0] for output in outputs)
