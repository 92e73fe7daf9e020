"""Cache hits against nginx, Varnish and H2O: the client on one core, and each server in turn on another. Needs Linux."""

import argparse
import io
import itertools
import json
import random
import subprocess
import tempfile
import threading
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median

import deployed
import rig
import servers
from PIL import Image
from servers import Server, row

KILOBYTES = (4, 25, 150)
MANY = 2000
ROUNDS = 5
SECONDS = 1
CONNECTIONS = 64


@dataclass(frozen=True)
class Run:
    rate: float
    p99_ms: float
    cpu_us: float


def load(server: Server, targets: list[str], length: int, seconds: int = SECONDS) -> Run:
    headers = [part for name, value in servers.BROWSER.items() for part in ("-H", f"{name}: {value}")]
    with tempfile.NamedTemporaryFile("w") as listed:
        listed.write("\n".join(targets))
        listed.flush()
        command = ["wrk", "-t1", f"-c{CONNECTIONS}", f"-d{seconds}s", "-s", str(Path(__file__).with_name("load.lua"))]
        cpu = server.cpu_seconds()
        output = subprocess.check_output([*command, *headers, f"http://127.0.0.1:{server.port}", "--", listed.name])
        cpu = server.cpu_seconds() - cpu
    run = json.loads(output.splitlines()[-1])
    if run["failed"] or run["bytes"] < run["requests"] * length:
        raise RuntimeError(f"{server.name} failed requests, or cut them short: {run}")
    return Run(run["requests"] * 1e6 / run["microseconds"], run["p99"] / 1e3, cpu * 1e6 / run["requests"])


def race(ours: Server, peers: list[Server], files: dict[str, bytes], counts: tuple[int, ...]) -> None:
    row("KB", "URLs", "server", "hits/s", "p99 ms", "CPU µs", "our rate", "by CPU")
    for kilobytes, count in itertools.product(KILOBYTES, counts):
        targets, length = [f"/{n}/{kilobytes}.avif?w=1280" for n in range(count)], len(files[f"{kilobytes}.avif"])
        runs: dict[Server, list[Run]] = {server: [] for server in [ours, *peers]}
        for server in runs:
            if set(server.fetch(targets)) != {length}:
                raise RuntimeError(f"{server.name} sends other bodies")
            load(server, targets, length)
        for _, server in itertools.product(range(ROUNDS), runs):
            runs[server].append(load(server, targets, length))
        for server, own in runs.items():
            rounds = list(zip(runs[ours], own, strict=True))
            ratios = median(a.rate / b.rate for a, b in rounds), median(b.cpu_us / a.cpu_us for a, b in rounds)
            rate, p99, cpu = (median(getattr(run, figure) for run in own) for figure in ("rate", "p99_ms", "cpu_us"))
            row(kilobytes, count, server.name, round(rate), f"{p99:.2f}", f"{cpu:.1f}", *(f"{r:.2f}" for r in ratios))


def from_memory(origin: str, files: dict[str, bytes]) -> None:
    print("Hits from memory")
    with ExitStack() as running:
        ours, _ = running.enter_context(servers.rendition(origin))
        peers = [servers.nginx(origin, True), servers.nginx(origin, False), servers.varnish(origin)]
        race(ours, [running.enter_context(peer) for peer in peers], files, (1, MANY))


def from_disk(origin: str, files: dict[str, bytes]) -> None:
    print("Hits from the disk tier, with 1 MiB of `cache.memory`; the files are in the page cache")
    with ExitStack() as running:
        disk = {"path": str(running.enter_context(servers.folder())), "size": "1GiB"}
        ours, _ = running.enter_context(servers.rendition(origin, memory="1MiB", disk=disk))
        race(ours, [running.enter_context(servers.nginx(origin, way)) for way in (True, False)], files, (MANY,))


def saturated(origin: str, files: dict[str, bytes]) -> None:
    print("Hits of 25 KB while cold AVIF requests keep the transcode queue full, on the same core")
    row("", "", "pool", "hits/s", "p99 ms", "transcodes", "p99 ratio")
    targets, length, folders = ["/0/25.avif?w=1280"], len(files["25.avif"]), itertools.count()
    idle, busy, made = [], [], []
    with servers.rendition(origin) as (ours, node), ThreadPoolExecutor(4) as visitors:

        def ask_cold(until: threading.Event) -> None:
            while not until.is_set():
                made.extend(ours.fetch([f"/{next(folders)}/photo.jpg?w=640"]))

        ours.fetch(targets)
        for _ in range(ROUNDS):
            idle.append(load(ours, targets, length, 2))
            done = threading.Event()
            asking = [visitors.submit(ask_cold, done) for _ in range(4)]
            while node.metric("rendition_transcode_queue") == 0:
                time.sleep(0.01)
            busy.append(load(ours, targets, length, 2))
            done.set()
            for visitor in asking:
                visitor.result()
    for name, runs, transcodes in [("idle", idle, 0), ("saturated", busy, len(made))]:
        p99 = median(run.p99_ms for run in runs)
        ratio = p99 / median(run.p99_ms for run in idle)
        row("", "", name, round(median(run.rate for run in runs)), f"{p99:.2f}", transcodes, f"{ratio:.2f}")


def memory(origin: str, files: dict[str, bytes]) -> None:
    """The growth from one batch to the next, so that what a server needs anyway does not count."""
    print("Resident bytes for each entry, beyond what it has in memory of its body, URL and headers")
    row("versions each", "entries", "server", "bytes")
    with urllib.request.urlopen(f"{origin}/10000/tiny.jpg", timeout=60) as answer:
        fields = [(name, value) for name, value in answer.headers.items() if name != "Content-Length"]
    head = len("/10000/tiny.jpg") + sum(len(f"{name}: {value}\r\n") for name, value in fields)

    def grow(server: Server, queries: list[str], in_memory: bool) -> None:
        objects = 40_000 // len(queries)
        batches = [range(objects // 4), range(objects // 4, objects)]
        sizes = []
        for batch in batches:
            targets = [f"/{n}/tiny.jpg{query}" for n in batch for query in queries]
            # What is in memory is hit too, so that whatever a server keeps for hits is counted.
            for _ in range(1 + in_memory):
                lengths = server.fetch(targets)
            sizes.append(server.memory())
        each = (sizes[1] - sizes[0] - in_memory * (sum(lengths) + head * len(batches[1]))) / len(lengths)
        row(len(queries), len(lengths), server.name + ("" if in_memory else " disk"), round(each))

    for widths in (0, 7):
        with servers.rendition(origin) as (ours, _):
            grow(ours, ["?format=jpeg", *(f"?w={8 + width}&format=jpeg" for width in range(widths))], True)
    with servers.varnish(origin) as varnish:
        grow(varnish, [""], True)
    with servers.folder() as path, servers.rendition(origin, disk={"path": str(path), "size": "1GiB"}) as (ours, _):
        grow(ours, ["?format=jpeg"], False)
    with servers.nginx(origin, True) as nginx:
        grow(replace(nginx, name="nginx"), [""], False)


def grain(width: int, height: int, format: str) -> bytes:
    file = io.BytesIO()
    Image.frombytes("RGB", (width, height), random.Random(1).randbytes(width * height * 3)).save(file, format)
    return file.getvalue()


def avif(kilobytes: int) -> bytes:
    """A node sends a browser an AVIF that is narrow enough as it is, so every server has the same body."""
    side = 64
    for _ in range(4):
        side = round(side * (kilobytes * 1000 / len(grain(side, side, "AVIF"))) ** 0.5)
    return grain(side, side, "AVIF")


def main() -> None:
    parts = {
        "deployed": deployed.hits,
        "handshakes": deployed.handshakes,
        "rate": from_memory,
        "disk": from_disk,
        "saturated": saturated,
        "memory": memory,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    files = {f"{kilobytes}.avif": avif(kilobytes) for kilobytes in KILOBYTES}
    print(f"{servers.versions()}; bodies of {', '.join(str(len(file)) for file in files.values())} bytes")
    files |= {"photo.jpg": grain(1280, 960, "JPEG"), "tiny.jpg": grain(32, 32, "JPEG")}
    with rig.origin(files) as origin:
        for name, part in parts.items():
            if only in (None, name):
                print()
                part(origin, files)


if __name__ == "__main__":
    main()
