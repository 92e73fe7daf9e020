"""Checks the thumbor and imgproxy dialects against those products' own code.

URLs that libthumbor builds and signs go to a real thumbor and to a node, which must give the same size and the same
picture to the eye. URLs that @imgproxy/imgproxy-node builds and signs must work. A changed character must get 403.
"""

import argparse
import io
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pictures
import urls
from libthumbor import CryptoURL  # type: ignore[import-not-found]
from PIL import Image, ImageOps

HERE = Path(__file__).resolve().parent
THUMBOR_KEY, IMGPROXY_KEY, IMGPROXY_SALT = "thumbor's key", "6b6579" * 6, "73616c74" * 4
PATIENCE = 60


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def get(url: str) -> tuple[int, bytes]:
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=PATIENCE) as answer:
            return answer.status, answer.read()
    except urllib.error.HTTPError as error:
        return error.code, error.read()


@contextmanager
def serving(port: int, *command: str | Path) -> Iterator[str]:
    """Runs a server, and gives its URL once it listens."""
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            deadline = time.monotonic() + PATIENCE
            while process.poll() is None and time.monotonic() < deadline:
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.1)
            yield f"http://127.0.0.1:{port}"
        finally:
            process.terminate()


@contextmanager
def thumbor(folder: Path) -> Iterator[str]:
    settings = {
        "LOADER": "thumbor.loaders.file_loader",
        "FILE_LOADER_ROOT_PATH": str(folder / "site"),
        "STORAGE": "thumbor.storages.no_storage",
        "SECURITY_KEY": THUMBOR_KEY,
        "ALLOW_UNSAFE_URL": False,
        "RESPECT_ORIENTATION": True,
    }
    config, port = folder / "thumbor.conf", free_port()
    config.write_text("".join(f"{name} = {value!r}\n" for name, value in settings.items()))
    program = Path(sys.executable).with_name("thumbor")
    with serving(port, program, "--ip", "127.0.0.1", "--port", str(port), "--conf", config, "-l", "error") as url:
        yield url


@contextmanager
def node(folder: Path) -> Iterator[str]:
    config, port = folder / "node.json", free_port()
    settings = {
        "listen": f"127.0.0.1:{port}",
        "admin": {"listen": f"127.0.0.1:{free_port()}"},
        "origin": str(folder / "site"),
        "log": {"level": "warn"},
        "images": {"refine": False, "watermarks": {"logo": "/logo.png"}},
        "dialects": [
            {"kind": "thumbor", "key": THUMBOR_KEY},
            {"kind": "imgproxy", "prefix": "/img", "key": IMGPROXY_KEY, "salt": IMGPROXY_SALT},
        ],
    }
    config.write_text(json.dumps(settings))
    program = Path(os.environ.get("RENDITION_BINARY") or "target/release/rendition").resolve()
    with serving(port, program, "serve", "--config", config) as url:
        yield url


def tampering(base: str, path: str, places: range) -> list[str]:
    """The changes of one character that are not refused with 403."""
    changed = (path[:at] + ("b" if path[at] == "a" else "a") + path[at + 1 :] for at in places)
    return [f"{other}: {status} and not 403" for other in changed if (status := get(base + other)[0]) != 403]


def check_thumbor(theirs: str, ours: str, out: Path | None) -> list[str]:
    faults, differences, told_apart, signer = [], [], 0, CryptoURL(THUMBOR_KEY)
    cases = [signer.generate(**options) for options in urls.for_thumbor()]
    for number, path in enumerate(cases):
        answers = [get(base + path) for base in (theirs, ours)]
        if [status for status, _ in answers] != [200, 200]:
            faults.append(f"{path}: {answers[0][0]} from thumbor, and {answers[1][0]} {answers[1][1][:200]!r} from us")
            continue
        wanted, found = (Image.open(io.BytesIO(body)) for _, body in answers)
        if out:
            pictures.side_by_side(wanted, found).save(out / f"{number:03}.png")
        if (wanted.size, wanted.format) != (found.size, found.format):
            faults.append(f"{number} {path}: {found.size} {found.format}, and not {wanted.size} {wanted.format}")
        elif "/smart/" not in path:
            differences.append(difference := pictures.difference(wanted, found))
            told_apart += pictures.difference(wanted, ImageOps.mirror(found)).shows()
            if difference.shows():
                faults.append(f"{number} {path}: {difference}")
    if told_apart < 0.9 * len(differences):
        faults.append(f"only {told_apart} of {len(differences)} pictures could be told from their mirror images")
    means = sorted(difference.mean for difference in differences) or [0.0]
    print(f"thumbor: {len(cases)} URLs, {len(faults)} faults; the mean difference of a sample is", end=" ")
    print(f"{means[len(means) // 2]:.1f} of 255 in the median picture, and {means[-1]:.1f} in the worst")
    # Without a prefix, a URL that has lost a signature's shape is the site's own.
    return faults + [fault for path in cases[::40] for fault in tampering(ours, path, range(30, len(path)))]


def check_imgproxy(ours: str) -> list[str]:
    command = ["node", str(HERE / "imgproxy.cjs"), IMGPROXY_KEY, IMGPROXY_SALT]
    faults, cases = [], json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    for path, wanted in cases:
        status, body = get(f"{ours}/img{path}")
        picture = Image.open(io.BytesIO(body)) if status == 200 else None
        found = f"{picture.width}x{picture.height} {picture.format}" if picture else f"{status} {body[:200]!r}"
        if found != wanted:
            faults.append(f"{path}: {found}, and not {wanted}")
    print(f"imgproxy: {len(cases)} URLs, {len(faults)} faults")
    return faults + [fault for path, _ in cases[::8] for fault in tampering(f"{ours}/img", path, range(1, len(path)))]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, help="a folder for each of thumbor's pictures beside ours")
    out = parser.parse_args().out
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        pictures.write_site(folder / "site")
        with thumbor(folder) as theirs, node(folder) as ours:
            faults = check_thumbor(theirs, ours, out) + check_imgproxy(ours)
    print(*faults, sep="\n")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
