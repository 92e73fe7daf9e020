"""Transcoding against libvips, the loss of derivations, very large sources, and animations. Needs Linux."""

import argparse
import io
import itertools
import sys
from collections import defaultdict
from pathlib import Path
from statistics import geometric_mean, mean

import animations
import cpu
import peer
import scored
from cpu import ROUNDS, WIDTHS
from PIL import Image
from rig import FAR, FORMATS, UNREFINED, Judge, Node, Photos, new_folder, node, origin, upright


def cpu_only(photos: Photos) -> None:
    print(f"Milliseconds of CPU for a cold request, against libvips {peer.version()}")
    row("format", *(f"{width} px" for width in WIDTHS), "mean", "libvips", "ratio", "aim")
    for cells in cpu.cold(photos):
        row(*cells)
    print("\nMilliseconds of CPU for 640 px")
    row("format", "from 1280 px AVIF", "from original", "ratio", "aim")
    for cells in cpu.derived(photos):
        row(*cells)


def against_libvips(photos: Photos) -> None:
    """The two sides take turns on each picture, and the least CPU of each counts."""
    judge = Judge()
    print(f"Cold requests, as ratios to libvips {peer.version()}; bytes are at equal SSIMULACRA2")
    row("format", "width", "ms", "libvips ms", "CPU", "equal effort", "bytes", "score", "vs libvips", "refined bytes")
    with origin(photos) as url, node(origin=url, images=UNREFINED) as plain, node(origin=url) as refining:
        for format in FORMATS:
            cases = {
                width: [compare(plain, refining, judge, name, photos[name], format, width) for name in photos]
                for width in WIDTHS
            }
            for label, group in [*cases.items(), ("all", list(itertools.chain(*cases.values())))]:
                ours, usual, equal, size, score, lead, refined = zip(*group, strict=True)
                times = f"{mean(ours):.1f}", f"{mean(usual):.1f}"
                ratios = sum(ours) / sum(usual), sum(ours) / sum(equal), geometric_mean(size)
                scores = f"{mean(score):.1f}", f"{mean(lead):+.1f}"
                row(format, label, *times, *(f"{r:.2f}" for r in ratios), *scores, f"{geometric_mean(refined):.2f}")


def compare(
    plain: Node, refining: Node, judge: Judge, name: str, original: bytes, format: str, width: int
) -> tuple[float, ...]:
    query = f"{name}?w={width}&format={format}"
    quality, effort = peer.USUAL_QUALITY[format], peer.USUAL_EFFORT[format]
    rounds = []
    for _ in range(ROUNDS):
        reply, ours = plain.timed(f"{new_folder()}/{query}")
        size = Image.open(io.BytesIO(reply.body)).size
        theirs, usual = peer.make(original, size, format, quality, effort)
        rounds.append((ours, usual, peer.make(original, size, format, quality, peer.EQUAL_EFFORT[format])[1]))
    files = [theirs, *(peer.make(original, size, format, quality + step, effort)[0] for step in (-10, 8))]
    curve = [(judge.score(original, file), len(file)) for file in files]
    score, tight = judge.score(original, reply.body), refining.refined(f"{new_folder()}/{query}")
    return (
        *map(min, zip(*rounds, strict=True)),
        len(reply.body) / peer.bytes_at(score, curve),
        score,
        score - curve[0][0],
        len(tight) / peer.bytes_at(judge.score(original, tight), curve),
    )


def derivations(photos: Photos) -> None:
    """An edge far from its parent derives whenever the graph lets it. In a chain it may skip a step."""
    chains = [(1920, 960), (1920, 320), (1280, 640), (1280, 320), (640, 320), (640, 160), (1920, 640, 320, 160)]
    judge = Judge()
    print("Derived requests: SSIMULACRA2 points lost against a version made from the original, in all three formats")
    row("source", "widths", "derived", "mean loss", "worst loss", "CPU vs cold")
    with (
        origin(photos) as url,
        node(origin=url, images=UNREFINED) as top,
        node(parents=[f"http://127.0.0.1:{top.port}"], link=FAR, images=UNREFINED) as edge,
    ):
        results = defaultdict(list)
        for name, original in photos.items():
            direct = {}
            for format, width in itertools.product(FORMATS, {chain[-1] for chain in chains}):
                reply, ms = top.timed(f"{new_folder()}/{name}?w={width}&format={format}")
                direct[format, width] = judge.score(original, reply.body), ms
            for source, chain, format in itertools.product(FORMATS, chains, FORMATS):
                path = f"{new_folder()}/{name}"
                # A source as wide as the photo would be the original itself.
                if chain[0] < upright(original).width:
                    for width in chain[:-1]:
                        edge.get(f"{path}?w={width}&format={source}")
                    reply, ms = edge.timed(f"{path}?w={chain[-1]}&format={format}")
                    if "derived" in reply.cache_status.rsplit(",", 1)[-1]:
                        score, cold = direct[format, chain[-1]]
                        results[source, chain].append((score - judge.score(original, reply.body), ms, cold))
    for (source, chain), cases in results.items():
        losses, cpus, colds = zip(*cases, strict=True)
        widths = ">".join(map(str, chain))
        row(source, widths, len(cases), f"{mean(losses):.1f}", f"{max(losses):.1f}", f"{sum(cpus) / sum(colds):.2f}")


def by_score(photos: Photos) -> None:
    print(f"images.score: {scored.SCORE}, against libvips {peer.version()} at the quality that nine in ten need")
    row("format", "within 2 points", "scores", "libvips Q", "bytes", "aim", "CPU s, most", "steered off by")
    for cells in scored.compare(photos):
        row(*cells)


def large_sources(photos: Photos) -> None:
    """Each source goes to a new node, so that the peak is its own."""
    tile = upright(next(iter(photos.values())))
    print("A baseline JPEG, tiled from the first photo, reduced to 640 px")
    row("megapixels", "source MB", "CPU ms", "ms per MP", "peak MB", "libvips ms")
    for width, height in [(4000, 3000), (5656, 4242), (8000, 6000), (12648, 9486)]:
        canvas, file = Image.new("RGB", (width, height)), io.BytesIO()
        for corner in itertools.product(range(0, width, tile.width), range(0, height, tile.height)):
            canvas.paste(tile, corner)
        canvas.save(file, "JPEG", quality=85)
        with origin({"large.jpg": file.getvalue()}) as url, node(origin=url, images=UNREFINED) as alone:
            reply, ms = alone.timed("/large.jpg?w=640")
            peak = alone.peak_megabytes()
        if upright(reply.body).size != (640, 480):
            raise RuntimeError(f"the picture was not reduced: {reply.cache_status}")
        theirs, megapixels = peer.make(file.getvalue(), (640, 480), "jpeg", 80, 0)[1], width * height / 1e6
        row(
            round(megapixels),
            f"{file.tell() / 1e6:.1f}",
            round(ms),
            f"{ms / megapixels:.1f}",
            round(peak),
            round(theirs),
        )


def reduced_animations(photos: Photos) -> None:
    print(f"GIFs made from the first photo, reduced; the WebP's bytes against libvips {peer.version()} at equal score")
    row("scene", "width", "source kB", "WebP kB", "GIF kB", "WebP score", "vs libvips")
    for cells in animations.compare(next(iter(photos.values()))):
        row(*cells)


def row(*cells: object) -> None:
    print("".join(f"{cell!s:>{18 if index == 1 else 15}}" for index, cell in enumerate(cells)), flush=True)


def main() -> None:
    parts = {
        "cpu": cpu_only,
        "cold": against_libvips,
        "derived": derivations,
        "score": by_score,
        "large": large_sources,
        "animated": reduced_animations,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photos", type=Path, help="a folder of JPEG photos, at least 1300 px wide")
    parser.add_argument("--only", choices=parts)
    arguments = parser.parse_args()
    paths = sorted(path for path in arguments.photos.glob("*") if path.suffix.lower() in (".jpg", ".jpeg"))
    if not paths:
        sys.exit(f"{arguments.photos} holds no JPEG photos")
    photos = {f"{index}.jpg": path.read_bytes() for index, path in enumerate(paths)}
    for name, part in parts.items():
        if arguments.only in (None, name):
            part(photos)
            print()


if __name__ == "__main__":
    main()
