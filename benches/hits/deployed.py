"""Hits as an edge serves them: over TLS 1.3 and HTTP/2, with the access log on, from memory and from disk."""

import itertools
import re
import socket
import ssl
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from string import Template

import rig
import servers
from servers import Server

CIPHER = "TLS_AES_128_GCM_SHA256"
URLS = 2000
CONNECTIONS = 16
# How many requests each connection has open: the pictures of a page, and then one picture at a time.
STREAMS = (10, 1)
# The hits of one round, for each size of body in KB.
HITS = {4: 32_000, 25: 16_000, 150: 4_000}
HANDSHAKES = 100
ROUNDS = 5


@dataclass(frozen=True)
class Edge:
    """`server.port` is its TLS port, and `log` its access log."""

    server: Server
    log: Path


@dataclass(frozen=True)
class Run:
    rate: float
    cpu_us: float


def certify(path: Path) -> dict[str, str]:
    certificate, key = str(path / "cert.pem"), str(path / "key.pem")
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost"
    subprocess.run([*request.split(), "-out", certificate, "-keyout", key], check=True, capture_output=True)
    return {"certificate": certificate, "key": key}


@contextmanager
def rendition(name: str, origin: str, tls: dict[str, str], **cache: object) -> Iterator[Edge]:
    (port,) = rig.free_ports(1)
    settings = {"tls": tls | {"listen": f"127.0.0.1:{port}"}, "log": {"level": "error", "access": True}}
    with servers.folder() as path, (path / "access.log").open("ab") as log, ExitStack() as running:
        with servers.on_server_core():
            node = running.enter_context(rig.node(log, origin=origin, cache=cache, **settings))
        yield Edge(Server(name, node.pid, port), path / "access.log")


@contextmanager
def peer(name: str, template: str, command: list[str], **values: object) -> Iterator[Edge]:
    (port,) = rig.free_ports(1)
    text = Template(Path(__file__).with_name(template).read_text())
    with servers.folder() as path:
        (path / "config").write_text(text.safe_substitute(values, folder=path, port=port))
        with servers.peer(name, [*command, str(path / "config")], port) as server:
            yield Edge(server, path / "access.log")


def load(edge: Edge, targets: list[str], length: int, hits: int, connections: int, streams: int) -> Run:
    fields = (f"{name}: {value}" for name, value in servers.BROWSER.items() if name != "Connection")
    command = ["h2load", f"-n{hits}", f"-c{connections}", f"-m{streams}", "-T60", f"--tls13-ciphers={CIPHER}"]
    command += [part for field in fields for part in ("-H", field)]
    edge.log.write_bytes(b"")
    with tempfile.NamedTemporaryFile("w") as listed:
        listed.write("\n".join(f"https://localhost:{edge.server.port}{target}" for target in targets))
        listed.flush()
        cpu = edge.server.cpu_seconds()
        output = subprocess.check_output([*command, "-i", listed.name], text=True)
        cpu = edge.server.cpu_seconds() - cpu
    expected = ["TLSv1.3", f"Cipher: {CIPHER}", "protocol: h2", f" {hits} 2xx", f"({hits * length}) data"]
    rate = re.search(r"([\d.]+) req/s", output)
    if not rate or not all(part in output for part in expected):
        raise RuntimeError(f"{edge.server.name} did not answer as expected:\n{output}")
    # A buffered log may still hold its last lines.
    if edge.log.read_bytes().count(b"\n") < hits / 2:
        raise RuntimeError(f"{edge.server.name} did not log its hits")
    return Run(float(rate[1]), cpu * 1e6 / hits)


@contextmanager
def edges(origin: str, documents: Path) -> Iterator[list[Edge]]:
    """Rendition from memory, Rendition from disk, nginx and H2O."""
    with ExitStack() as running:
        path = running.enter_context(servers.folder())
        tls, disk = certify(path), {"path": str(path / "disk"), "size": "1GiB"}
        starting = [
            rendition("ours, memory", origin, tls, memory="1GiB"),
            rendition("ours, disk", origin, tls, memory="1MiB", disk=disk),
            peer("nginx", "nginx-tls.conf", ["nginx", "-e", "stderr", "-c"], origin=origin, **tls),
            peer("H2O", "h2o.conf", ["h2o", "-c"], documents=documents, **tls),
        ]
        yield [running.enter_context(edge) for edge in starting]


def hits(origin: str, files: dict[str, bytes]) -> None:
    print(f"Hits over TLS and HTTP/2 with access logs; {URLS} URLs. H2O is no cache, and sends files")
    servers.row("KB", "streams", "server", "hits/s", "CPU µs", "to nginx: CPU", "rate")
    with servers.folder() as documents, edges(origin, documents) as running:
        for kilobytes, count in HITS.items():
            name = f"{kilobytes}.avif"
            targets, length = [f"/{n}/{name}?w=1280" for n in range(URLS)], len(files[name])
            for n in range(URLS):
                (documents / str(n)).mkdir(exist_ok=True)
                (documents / str(n) / name).write_bytes(files[name])
            for edge in running:
                load(edge, targets, length, 2 * URLS, 1, 4)
            for streams in STREAMS:
                runs: dict[Edge, list[Run]] = {edge: [] for edge in running}
                for _, edge in itertools.product(range(ROUNDS), running):
                    runs[edge].append(load(edge, targets, length, count, CONNECTIONS, streams))
                report(runs, kilobytes, streams)


def report(runs: dict[Edge, list[Run]], *labels: object) -> None:
    """A ratio above 1 is better than nginx: more answers for each CPU second, or for each second."""
    yardstick = next(own for edge, own in runs.items() if edge.server.name == "nginx")
    for edge, own in runs.items():
        rounds = list(zip(own, yardstick, strict=True))
        by_cpu = median(its.cpu_us / run.cpu_us for run, its in rounds)
        by_rate = median(run.rate / its.rate for run, its in rounds)
        rate, cpu = median(run.rate for run in own), median(run.cpu_us for run in own)
        servers.row(*labels, edge.server.name, round(rate), f"{cpu:.1f}", f"{by_cpu:.2f}", f"{by_rate:.2f}")


def shake_hands(server: Server, target: str, resumes: bool) -> Run:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    request = f"GET {target} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n".encode()
    session, resumed, cpu, started = None, 0, server.cpu_seconds(), time.monotonic()
    for _ in range(HANDSHAKES):
        plain = socket.create_connection(("127.0.0.1", server.port), timeout=60)
        plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with context.wrap_socket(plain, session=session) as secure:
            secure.sendall(request)
            if not b"".join(iter(secure.recv, b"")).startswith(b"HTTP/1.1 200"):
                raise RuntimeError(f"{server.name} did not answer")
            session, resumed = secure.session if resumes else None, resumed + bool(secure.session_reused)
    if resumed != resumes * (HANDSHAKES - 1):
        raise RuntimeError(f"{server.name} resumed {resumed} sessions")
    return Run(HANDSHAKES / (time.monotonic() - started), (server.cpu_seconds() - cpu) * 1e6 / HANDSHAKES)


def handshakes(origin: str, files: dict[str, bytes]) -> None:
    print("New TLS 1.3 connections, each for one hit of 4 KB; X25519 and a P-256 certificate")
    servers.row("handshake", "server", "each second", "CPU µs", "to nginx: CPU", "rate")
    with servers.folder() as documents, edges(origin, documents) as (ours, _, *peers):
        (documents / "4.avif").write_bytes(files["4.avif"])
        for kind in ("full", "resumed"):
            runs: dict[Edge, list[Run]] = {edge: [] for edge in [ours, *peers]}
            for _round, edge in itertools.product(range(ROUNDS), runs):
                runs[edge].append(shake_hands(edge.server, "/4.avif", kind == "resumed"))
            report(runs, kind)
