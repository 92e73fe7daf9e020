"""What worker processes cost in CPU, and what decoding during the download saves in time. Needs Linux."""

import argparse
import ctypes
import errno
import platform
import struct
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import median
from urllib.parse import urlsplit

import traffic
from relay import relay
from rig import Node, node, origin
from stacks import TIERS

ROUNDS = 3
MEMFD_CREATE = {"x86_64": 319, "aarch64": 279}


def deny_memory_files() -> None:
    """A node that is started after this can have no worker processes, and falls back on threads."""
    load_call, skip_unless, answer, fail, allow = 0x20, 0x15, 0x06, 0x50000 | errno.EPERM, 0x7FFF0000
    steps = [
        (load_call, 0, 0),
        (skip_unless, 1, MEMFD_CREATE[platform.machine()]),
        (answer, 0, fail),
        (answer, 0, allow),
    ]
    program = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", code, 0, skip, k) for code, skip, k in steps))
    no_new_privileges, set_seccomp, libc = 38, 22, ctypes.CDLL(None)
    header = struct.pack("HP", len(steps), ctypes.addressof(program))
    if libc.prctl(no_new_privileges, 1, 0, 0, 0) or libc.prctl(set_seccomp, 2, header, 0, 0):
        sys.exit("this kernel takes no seccomp filter")


def confinement(files: dict[str, bytes], formats: list[str]) -> None:
    """Each cold request goes to both nodes in turn, and its least CPU in any round counts."""
    with origin(files) as url, ExitStack() as running:
        confined = running.enter_context(node(origin=url, images={"refine": False}))
        deny_memory_files()
        threaded = running.enter_context(node(origin=url, images={"refine": False}))
        if [each.metric('rendition_workers_confined{by="seccomp"}') for each in (confined, threaded)] != [1, 0]:
            sys.exit("the two nodes do not differ as they should")
        for format in formats:
            totals = [0.0, 0.0]
            targets = [f"{name}?w={width}&format={format}" for name in files for width in (320, 640, 1280)]
            for number, target in enumerate(targets):
                paths = [f"/{format}-{number}-{turn}/{target}" for turn in range(ROUNDS)]
                times = [[each.timed(path)[1] for each in (confined, threaded)] for path in paths]
                totals = [total + min(own) for total, own in zip(totals, zip(*times, strict=True), strict=True)]
            ours, threads = (total / len(targets) for total in totals)
            print(f"{format}: {ours:.2f} ms of CPU with workers, {threads:.2f} with threads: {ours / threads:.3f}")


def download(files: dict[str, bytes], formats: list[str]) -> None:
    """One cold request at a time, over the origin's link of the chain's benchmark."""

    def timed(server: Node, target: str) -> float:
        started = time.monotonic()
        server.get(target)
        return (time.monotonic() - started) * 1e3

    with origin(files) as url, relay(urlsplit(url).port or 80, TIERS["shield"]) as link, ExitStack() as running:
        slow = f"http://127.0.0.1:{link.port}"
        images = ({"refine": False, "decode_early": early} for early in (True, False))
        nodes = [running.enter_context(node(origin=slow, images=each)) for each in images]
        for format in formats:
            targets = [f"/{format}-{width}/{name}?w={width}&format={format}" for name in files for width in (320, 960)]
            times = [[timed(each, target) for each in nodes] for target in targets]
            early, late = (median(own) for own in zip(*times, strict=True))
            saved = median(without - within for within, without in times)
            print(f"{format}: {early:.0f} ms, and {late:.0f} with `decode_early: false`; the median saves {saved:.0f}")
        used = nodes[0].metric('rendition_early_decodes_total{outcome="used"}')
        print(f"{used:.0f} of {2 * len(files) * len(formats)} requests used an early decode")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photos", type=Path, help="a folder of JPEG photos")
    parser.add_argument("--only", choices=["confinement", "download"])
    parser.add_argument("--formats", nargs="+", default=["jpeg", "webp", "avif"])
    arguments = parser.parse_args()
    paths = sorted(path for path in arguments.photos.glob("*") if path.suffix.lower() in (".jpg", ".jpeg"))
    if not paths:
        sys.exit(f"{arguments.photos} holds no JPEG photos")
    # The second cannot undo its filter.
    for measure, as_they_are in [(download, False), (confinement, True)]:
        if arguments.only in (None, measure.__name__):
            measure({photo.name: photo.file for photo in traffic.photos(paths, as_they_are)}, arguments.formats)


if __name__ == "__main__":
    main()
