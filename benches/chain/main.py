"""One trace through three Rendition nodes, and through three nginx caches before sharp. Needs Linux."""

import argparse
import os
import sys
from pathlib import Path
from statistics import mean, quantiles
from urllib.parse import urlsplit

import stacks
import traffic
from load import Part, play
from predict import simulate
from rig import origin

STACKS = {"rendition": stacks.rendition, "nginx": stacks.nginx}


def compare(trace: traffic.Trace, origin_port: int, percent: float, names: list[str]) -> None:
    cache_bytes = round(trace.bytes() * percent / 100)
    print(f"\nEach cache has {percent:g}% of the originals' bytes, {3 * cache_bytes / 1e6:.1f} MB in all")
    row("second half", "mean ms", "p99 ms", "fetches", "origin MB", "served MB", "CPU s", "CPU busy", "held MB", "most")
    runs = {}
    for name in names:
        with STACKS[name](origin_port, cache_bytes) as stack:
            runs[name] = play(stack, trace.requests)
        summarise(name, second_half(runs[name]))
    if len(runs) == len(STACKS):
        ours, theirs = (mean(answer.ms for answer in second_half(runs[name]).answers) for name in STACKS)
        print(f"Mean latency is {ours / theirs:.3f} of the nginx stack's")
    if "rendition" in runs:
        set_beside_the_simulator(trace, runs["rendition"], cache_bytes)


def summarise(name: str, part: Part) -> None:
    times, counts = [answer.ms for answer in part.answers], part.counts
    megabytes = counts["origin bytes"], sum(answer.bytes for answer in part.answers), mean(part.held), max(part.held)
    fetched, served, held, most = (f"{figure / 1e6:.1f}" for figure in megabytes)
    cpu = counts["cpu ms"] / 1e3
    busy = f"{cpu / part.seconds / len(os.sched_getaffinity(0)):.0%}"
    latency = f"{mean(times):.1f}", round(quantiles(times, n=100)[-1])
    row(name, *latency, counts["fetches"], fetched, served, f"{cpu:.1f}", busy, held, most)


def set_beside_the_simulator(trace: traffic.Trace, quarters: list[Part], cache_bytes: int) -> None:
    warm = second_half(quarters)
    whole = quarters[0] + quarters[1] + warm
    row("live/simulated", "fetches", "ideal LRU", "ideal GDSF", "of LRU", "of GDSF", "no fetch", "edge hit", "derived")
    for name, part, warm_up in [("second half", warm, "50%"), ("from cold", whole, "0%")]:
        figures, requests = simulate(trace, whole.answers, cache_bytes, warm_up), len(part.answers)
        fetches, ours = part.counts["fetches"], figures["rendition"]
        ideals = [round(figures[policy]["origin_fetches"]) for policy in ("lru", "gdsf")]
        hit_ratios = [
            (1 - fetches / requests, 1 - ours["origin_fetches"] / requests),
            (part.counts["edge hit"] / requests, ours["edge_hit_ratio"]),
            (part.counts["edge derived"] / requests, ours["edge_derived_ratio"]),
        ]
        shares = (f"{fetches / ideal:.3f}" if ideal else "-" for ideal in ideals)
        row(name, fetches, *ideals, *shares, *(f"{live * 100:.1f}/{told:.1%}" for live, told in hit_ratios))
    control = whole.counts["control"] / sum(answer.bytes for answer in whole.answers)
    moves = ", ".join(str(quarter.counts["moves"]) for quarter in quarters)
    print(f"Control traffic is {control:.2%} of the bytes served. Moves in each quarter: {moves}", flush=True)


def second_half(quarters: list[Part]) -> Part:
    return quarters[2] + quarters[3]


def row(name: str, *cells: object) -> None:
    print(f"{name:<15}" + "".join(f"{cell!s:>12}" for cell in cells), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("photos", type=Path, help="a folder of JPEG photos")
    parser.add_argument("--sizes", type=float, nargs="+", default=[0.2, 1, 4], help="of each cache, in percent")
    parser.add_argument("--only", choices=STACKS, help="run one stack")
    parser.add_argument("--as-they-are", action="store_true", help="serve the photos, not mosaics of a camera's size")
    parser.add_argument("--objects", type=int, default=300, help="URLs")
    parser.add_argument("--requests", type=int, default=3000, help="of which the second half is counted")
    parser.add_argument("--seed", type=int, default=1, help="of the trace")
    arguments = parser.parse_args()
    if arguments.objects < 1 or arguments.requests < 8 or min(arguments.sizes) <= 0:
        parser.error("give at least 1 object and 8 requests, and sizes above 0")
    paths = sorted(path for path in arguments.photos.glob("*") if path.suffix.lower() in (".jpg", ".jpeg"))
    if not paths:
        sys.exit(f"{arguments.photos} holds no JPEG photos")
    photos = traffic.photos(paths, arguments.as_they_are)
    trace = traffic.trace(photos, arguments.objects, arguments.requests, arguments.seed)
    megabytes = trace.bytes() / arguments.objects / 1e6
    print(f"{arguments.requests} requests for {arguments.objects} originals of {megabytes:.2f} MB on average")
    print(f"The nginx stack has {stacks.peer_versions()}")
    with origin({photo.name: photo.file for photo in photos}) as url:
        for percent in arguments.sizes:
            compare(trace, urlsplit(url).port or 80, percent, [arguments.only] if arguments.only else list(STACKS))


if __name__ == "__main__":
    main()
