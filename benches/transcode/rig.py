"""An origin, Rendition nodes in front of it, and a judge of their pictures, all on loopback."""

import ctypes
import functools
import http.client
import io
import itertools
import json
import os
import signal
import socket
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import IO

from PIL import Image, ImageCms, ImageOps

RELEASE = Path(__file__).resolve().parents[2] / "target" / "release"
FORMATS = ("jpeg", "webp", "avif")
UNREFINED = {"refine": False}
# An edge that is this far from its parent derives whenever the graph lets it.
FAR = {"rtt": "5s", "bandwidth": "1Mbit"}
LIBC = ctypes.CDLL(None)
FOLDERS = itertools.count()

Photos = dict[str, bytes]


@dataclass(frozen=True)
class Reply:
    body: bytes
    cache_status: str


class Node:
    def __init__(self, pid: int, port: int, admin: int) -> None:
        self.pid, self.port, self.admin = pid, port, admin
        self.connection = http.client.HTTPConnection("127.0.0.1", port, timeout=120)

    def get(self, target: str) -> Reply:
        try:
            self.connection.request("GET", target)
            response = self.connection.getresponse()
        except ConnectionError:  # The node closes a connection that has been idle.
            self.connection.close()
            self.connection.request("GET", target)
            response = self.connection.getresponse()
        if response.status != 200:
            raise RuntimeError(f"{target}: status {response.status}")
        return Reply(response.read(), ", ".join(response.headers.get_all("Cache-Status", [])))

    def timed(self, target: str) -> tuple[Reply, float]:
        """With the milliseconds of CPU that the node and its workers spent meanwhile."""
        before = {pid: cpu_ms(pid) for pid in self.processes()}
        reply = self.get(target)
        return reply, sum(cpu_ms(pid) - start for pid, start in before.items())

    def cpu_seconds(self) -> float:
        return sum(map(cpu_ms, self.processes())) / 1e3

    def processes(self) -> list[int]:
        found = [self.pid]
        for stat in Path("/proc").glob("[0-9]*/stat"):
            with suppress(OSError):  # The process has ended.
                if int(stat.read_text().rpartition(")")[2].split()[1]) == self.pid:
                    found.append(int(stat.parent.name))
        return found

    def peak_megabytes(self) -> float:
        """Of the node and its workers, with the pages that they share counted for each."""
        lines = itertools.chain(*(Path(f"/proc/{pid}/status").read_text().splitlines() for pid in self.processes()))
        return sum(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1024 / 1e6

    def refined(self, target: str) -> bytes:
        """Makes a version popular, and waits for its tight encoding."""
        before, deadline = self.metric("rendition_refined_total"), time.monotonic() + 300
        for _ in range(20):
            self.get(target)
        while self.metric("rendition_refined_total") == before:
            if time.monotonic() > deadline:
                raise RuntimeError(f"{target} was not refined")
            time.sleep(0.1)
        return self.get(target).body

    def metric(self, name: str) -> float:
        admin = http.client.HTTPConnection("127.0.0.1", self.admin, timeout=10)
        admin.request("GET", "/metrics")
        lines = admin.getresponse().read().decode().splitlines()
        return next(float(line.split()[1]) for line in lines if line.startswith(name + " "))


def cpu_ms(pid: int) -> float:
    clock = ctypes.c_int()
    if LIBC.clock_getcpuclockid(pid, ctypes.byref(clock)) != 0:
        raise RuntimeError(f"process {pid} has no CPU clock")
    return time.clock_gettime(clock.value) * 1e3


def new_folder() -> str:
    return f"/{next(FOLDERS)}"


@contextmanager
def origin(files: dict[str, bytes]) -> Iterator[str]:
    """Serves each file under any folder, so that a new folder makes a request cold."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def do_GET(self) -> None:
            body = files[self.path.rsplit("/", 1)[1].partition("?")[0]]
            self.send_response(200)
            self.send_header("Cache-Control", "max-age=86400")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            pass

    class Server(ThreadingHTTPServer):
        # With the default of 5, a burst of connections would wait a second for the kernel to try again.
        request_queue_size = 512

    with Server(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@contextmanager
def node(stderr: IO[bytes] | None = None, /, **settings: object) -> Iterator[Node]:
    port, admin = free_ports(2)
    listeners = {"listen": f"127.0.0.1:{port}", "admin": {"listen": f"127.0.0.1:{admin}"}, "log": {"level": "error"}}
    with tempfile.NamedTemporaryFile("w", suffix=".json") as config:
        json.dump(listeners | settings, config)
        config.flush()
        with serving([str(RELEASE / "rendition"), "serve", "--config", config.name], port, stderr) as pid:
            yield Node(pid, port, admin)


@contextmanager
def serving(command: list[str], port: int, stderr: IO[bytes] | None = None) -> Iterator[int]:
    """Runs a server, and gives its process id once it listens. Its workers end with it."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with subprocess.Popen(command, stderr=stderr, start_new_session=True) as process:
        try:
            deadline = time.monotonic() + 60
            while not is_listening(port):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(f"{command[0]} did not start")
                time.sleep(0.02)
            yield process.pid
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def free_ports(count: int) -> list[int]:
    with ExitStack() as held:
        return [held.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Judge:
    """Scores against the whole original, decoded and resized by Pillow, which neither side uses."""

    def __init__(self) -> None:
        program = RELEASE / "examples" / "ssimulacra2"
        self.process = subprocess.Popen([program], stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def score(self, original: bytes, result: bytes) -> float:
        assert self.process.stdin and self.process.stdout
        picture = upright(result)
        self.process.stdin.write(b"%d %d\n" % picture.size + reference(original, picture.size) + picture.tobytes())
        self.process.stdin.flush()
        return float(self.process.stdout.readline())


def upright(file: bytes) -> Image.Image:
    picture = ImageOps.exif_transpose(Image.open(io.BytesIO(file)))
    if profile := picture.info.get("icc_profile"):
        srgb = ImageCms.createProfile("sRGB")
        picture = ImageCms.profileToProfile(picture, io.BytesIO(profile), srgb, outputMode="RGB") or picture
    return picture.convert("RGB")


@functools.lru_cache(maxsize=16)
def reference(original: bytes, size: tuple[int, int]) -> bytes:
    return upright(original).resize(size, Image.Resampling.LANCZOS).tobytes()
