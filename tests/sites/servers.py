"""Starts and stops the processes behind a site. All of them listen on loopback or on Unix sockets."""

import json
import os
import shutil
import signal
import socket
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from string import Template

APPS = Path(__file__).resolve().parent / "apps"
TARGET = Path(__file__).resolve().parents[2] / "target"
# From the origin down.
TIERS = ("shield", "regional", "edge")
START_SECONDS = 120


@dataclass
class Servers:
    """The processes of one run. They work and log in `folder`, and end when `running` closes."""

    folder: Path
    running: ExitStack
    environment: dict[str, str] = field(default_factory=dict)

    @property
    def log(self) -> Path:
        return self.folder / "servers.log"

    def run(self, *command: str | Path) -> None:
        """Runs one step of an installation to its end."""
        with self._process(command) as process:
            if process.wait(timeout=10 * START_SECONDS) != 0:
                raise RuntimeError(f"{command[0]} failed:\n{self.log.read_text()[-4000:]}")

    def serve(self, address: int | Path, *command: str | Path) -> None:
        """Starts a server, and returns once it listens on that port or Unix socket."""
        process = self.running.enter_context(self._process(command))
        deadline = time.monotonic() + START_SECONDS
        while not is_listening(address):
            if process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"{command[0]} did not start:\n{self.log.read_text()[-4000:]}")
            time.sleep(0.1)

    def nginx(self, locations: Path) -> int:
        (port,) = free_ports(1)
        server = Template(locations.read_text()).safe_substitute(FOLDER=self.folder)
        config = self.folder / "nginx.conf"
        config.write_text(Template((APPS / "nginx.conf").read_text()).substitute(PORT=port, LOCATIONS=server))
        self.serve(port, system_program("nginx"), "-p", self.folder, "-c", config)
        return port

    def php(self) -> None:
        address, config = self.folder / "php.sock", self.folder / "php-fpm.conf"
        config.write_text(
            f"[global]\nerror_log = {self.log}\n"
            f"[site]\nlisten = {address}\npm = static\npm.max_children = 4\nclear_env = no\n"
        )
        program = max(Path("/usr/sbin").glob("php-fpm*"))
        self.serve(address, program, "--nodaemonize", "--allow-to-run-as-root", "--fpm-config", config)

    def chain(self, origin: dict[str, object], at_edge: dict[str, object]) -> int:
        """Starts three nodes that are told where to listen, whom to ask and `at_edge`. Returns the edge's port."""
        program = Path(os.environ.get("RENDITION_BINARY") or TARGET / "release" / "rendition").resolve()
        upstream: dict[str, object] = {"origin": origin}
        for name in TIERS:
            port, admin = free_ports(2)
            listeners: dict[str, object] = {"listen": f"127.0.0.1:{port}", "admin": {"listen": f"127.0.0.1:{admin}"}}
            config = self.folder / f"{name}.json"
            config.write_text(
                json.dumps({"name": name, **listeners, **upstream, **(at_edge if name == TIERS[-1] else {})})
            )
            self.serve(port, program, "serve", "--config", config)
            upstream = {"parents": [f"http://127.0.0.1:{port}"]}
        return port

    @contextmanager
    def _process(self, command: Sequence[str | Path]) -> Iterator[subprocess.Popen[bytes]]:
        """Each has a process group of its own, so that its workers end with it."""
        with (
            self.log.open("ab") as log,
            subprocess.Popen(
                command,
                cwd=self.folder,
                env=os.environ | self.environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            ) as process,
        ):
            try:
                yield process
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)


def system_program(name: str) -> str:
    return shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin") or name


def free_ports(count: int) -> list[int]:
    with ExitStack() as held:
        return [held.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


def is_listening(address: int | Path) -> bool:
    with socket.socket(socket.AF_INET if isinstance(address, int) else socket.AF_UNIX) as probe:
        return probe.connect_ex(("127.0.0.1", address) if isinstance(address, int) else str(address)) == 0
