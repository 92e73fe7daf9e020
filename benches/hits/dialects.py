"""The CPU of a hit under each dialect's URL, against the same hit under our own. Needs Linux and wrk.

Every URL names a width past the picture's own, so many URLs share a few cached versions. A thread
remembers 8,192 translated URLs, so the smaller set fits, and nearly all of the larger is read anew.
"""

import argparse
import base64
import hashlib
import hmac
import io
import json
import os
import random
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from urllib.parse import quote

import rig
import servers
from PIL import Image

OBJECTS = 200
COUNTS = (2000, 40_000)
KEY, SALT = "6b6579" * 10, "73616c74" * 8
DIALECTS = [
    {"kind": "next"},
    {"kind": "cloudflare"},
    {"kind": "imgix", "prefix": "/imgix", "key": KEY},
    {"kind": "imgproxy", "prefix": "/imgproxy", "key": KEY, "salt": SALT},
    {"kind": "thumbor", "prefix": "/thumbor", "key": KEY},
]
Spelling = Callable[[str, int], str]


def imgix(path: str, width: int) -> str:
    url = f"{path}?fit=max&fm=avif&ixlib=python-4.0.0&w={width}"
    return f"/imgix{url}&s={hashlib.md5((KEY + url).encode()).hexdigest()}"


def imgproxy(path: str, width: int) -> str:
    url = f"/rs:fit:{width}:0/{base64.urlsafe_b64encode(f'local://{path}'.encode()).decode().rstrip('=')}.avif"
    signature = hmac.digest(bytes.fromhex(KEY), bytes.fromhex(SALT) + url.encode(), "sha256")
    return f"/imgproxy/{base64.urlsafe_b64encode(signature).decode().rstrip('=')}{url}"


def thumbor(path: str, width: int) -> str:
    url = f"fit-in/{width}x{width}/filters:format(avif){path}"
    return f"/thumbor/{base64.urlsafe_b64encode(hmac.digest(KEY.encode(), url.encode(), 'sha1')).decode()}/{url}"


SPELLINGS: dict[str, Spelling] = {
    "native": lambda path, width: f"{path}?w={width}&format=avif",
    "cloudflare": lambda path, width: f"/cdn-cgi/image/width={width},format=avif{path}",
    "imgix": imgix,
    "imgproxy": imgproxy,
    "thumbor": thumbor,
    "native by Accept": lambda path, width: f"{path}?w={width}&q=47",
    "next": lambda path, width: f"/_next/image?url={quote(path, safe='')}&w={width}&q=75",
}


def cpu_of_a_hit(node: rig.Node, targets: list[str]) -> float:
    """In microseconds, over a second of load."""
    clock = servers.cpu_clock(node.pid)
    headers = [part for name, value in servers.BROWSER.items() for part in ("-H", f"{name}: {value}")]
    with tempfile.NamedTemporaryFile("w") as listed:
        listed.write("\n".join(targets))
        listed.flush()
        command = ["wrk", "-t1", "-c64", "-d1s", "-s", str(Path(__file__).with_name("load.lua")), *headers]
        hits, start = node.metric('rendition_requests_total{result="hit"}'), time.clock_gettime(clock)
        output = subprocess.check_output([*command, f"http://127.0.0.1:{node.port}", "--", listed.name])
        spent = time.clock_gettime(clock) - start
    run = json.loads(output.splitlines()[-1])
    hits = node.metric('rendition_requests_total{result="hit"}') - hits
    if run["failed"] or hits < run["requests"]:
        raise RuntimeError(f"not every request was a hit: {run}")
    return spent * 1e6 / hits


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds, photo = parser.parse_args().rounds, io.BytesIO()
    Image.frombytes("RGB", (112, 112), random.Random(1).randbytes(112 * 112 * 3)).save(photo, "JPEG")
    with (
        rig.origin({"photo.jpg": photo.getvalue()}) as origin,
        servers.on_server_core(),
        rig.node(origin=origin, dialects=DIALECTS, images={"refine": False}) as node,
    ):
        os.sched_setaffinity(0, {servers.CLIENT_CORE})
        print(f"{'URLs':>8}{'spelling':>18}{'CPU µs':>10}{'of native':>12}")
        for count in COUNTS:
            pictures = [(f"/products/{n % OBJECTS}/photo.jpg", 640 + n // OBJECTS) for n in range(count)]
            targets = {name: [spell(*picture) for picture in pictures] for name, spell in SPELLINGS.items()}
            bodies = {
                name: servers.Server(name, node.pid, node.port).fetch(it[:OBJECTS]) for name, it in targets.items()
            }
            runs = [{name: cpu_of_a_hit(node, it) for name, it in targets.items()} for _ in range(rounds)]
            for name in SPELLINGS:
                peer = "native by Accept" if name in ("next", "native by Accept") else "native"
                if bodies[name] != bodies[peer]:
                    raise RuntimeError(f"{name} gets other bodies than {peer}")
                cpu, ratio = median(run[name] for run in runs), median(run[name] / run[peer] for run in runs)
                print(f"{count:>8}{name:>18}{cpu:>10.2f}{ratio:>12.2f}", flush=True)


if __name__ == "__main__":
    main()
