"""Runs `rendition simulate` on the requests of a live run, at their real times and with their real sizes."""

import csv
import json
import subprocess
import tempfile
from collections import defaultdict
from pathlib import Path
from statistics import median_low

from load import Answer
from rig import RELEASE
from stacks import PLACEMENT, TIERS
from traffic import Trace

# By policy, the columns of results.csv.
Figures = dict[str, dict[str, float]]


def simulate(trace: Trace, answers: list[Answer], cache_bytes: int, warm_up: str) -> Figures:
    """The simulator's `lru` and `gdsf` are ideal: they hold exactly their bytes, and an entry costs only its body."""
    settings = {"warm_up": warm_up, "cache_sizes": [f"{cache_bytes}B"], "policies": ["lru", "gdsf", "rendition"]}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "live.yaml"
        file.write_text(json.dumps(scenario(trace, answers) | settings, indent=1))
        subprocess.run([RELEASE / "rendition", "simulate", file, "--out", folder], check=True, stdout=subprocess.PIPE)
        rows = list(csv.DictReader((Path(folder) / "results.csv").read_text().splitlines()))
    columns = ("mean_ms", "origin_fetches", "edge_hit_ratio", "edge_derived_ratio")
    return {row["policy"]: {column: float(row[column]) for column in columns} for row in rows}


def scenario(trace: Trace, answers: list[Answer]) -> dict[str, object]:
    sizes: dict[str, dict[tuple[int, str], list[int]]] = defaultdict(lambda: defaultdict(list))
    for answer in answers:
        sizes[answer.request.photo.name][answer.request.width, answer.request.format].append(answer.bytes)
    start = min(answer.started for answer in answers)
    return {
        "placement": PLACEMENT,
        "nodes": [
            {"name": name, "parent": parent, "link": {"rtt": f"{link.rtt_ms}ms", "bandwidth": f"{link.megabits}Mbit"}}
            for (name, link), parent in zip(TIERS.items(), ["origin", *TIERS], strict=False)
        ],
        "pictures": [
            {
                "name": path,
                "bytes": f"{len(photo.file)}B",
                "width": photo.size[0],
                "height": photo.size[1],
                "versions": [
                    {"width": width, "format": format, "bytes": f"{median_low(seen)}B"}
                    for (width, format), seen in sizes[photo.name].items()
                ],
            }
            for path, photo in trace.catalogue.items()
        ],
        "trace": [
            {
                "picture": answer.request.path,
                "width": answer.request.width,
                "format": answer.request.format,
                "at": f"{round((answer.started - start) * 1e3)}ms",
            }
            for answer in answers
        ],
    }
