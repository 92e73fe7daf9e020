"""Checks that real applications are the same sites through Rendition, but for lighter pictures.

Each application (`site_*.py`, with its configuration in `apps/`) is installed twice. Two visitors
(`visitor.py`) make the same journey through both: through one directly, and through the other by
way of a chain of three nodes (`servers.py`). `compare.py` then judges what they were shown.
An application with a picture service of its own gets a third run, with its dialect at the edge.
"""

import argparse
import asyncio
import os
import re
import shutil
import signal
import sys
import tempfile
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import site_django
import site_mediawiki
import site_next
import site_wordpress
from compare import Run, Work, differences, faults_of_the_dialect, faults_of_the_test
from playwright.async_api import Error, async_playwright
from servers import TARGET, Servers
from sites import Site
from visitor import NAMES, Visitor

LOGS = TARGET / "sites" / "logs"
SITES = {module.SITE.name: module.SITE for module in (site_django, site_mediawiki, site_next, site_wordpress)}


def chromium() -> str:
    for name in (os.environ.get("CHROMIUM"), "chromium", "chromium-browser", "google-chrome"):
        if name and (path := shutil.which(name)):
            return path
    sys.exit("Chromium is missing. Install it, or name it in CHROMIUM.")


async def browse(site: Site, port: int) -> Run:
    # The site has the same public URL in both runs. No other name or address resolves, so nothing
    # leaves the machine, and the backend is as unreachable as it is for a real visitor.
    flags = [f"--host-resolver-rules=MAP {site.host} 127.0.0.1:{port}, MAP * ~NOTFOUND", "--no-proxy-server"]
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium(), args=flags)
        together, stopped = asyncio.Barrier(len(NAMES)), None
        visitors = [Visitor(name, await browser.new_page(), site.url, site.user_selector, together) for name in NAMES]
        try:
            async with asyncio.TaskGroup() as journeys:
                for visitor in visitors:
                    journeys.create_task(site.journey(visitor))
        except* (Error, TimeoutError) as failures:
            cause = " ".join(str(failures.exceptions[0]).split())[:300] or "a page never settled"
            errors = [error for visitor in visitors for error in visitor.errors]
            stopped = "\n    ".join([f"after {len(visitors[0].steps)} steps: {cause}", *errors[:4]])
        await browser.close()
    return Run({visitor.name: visitor.steps for visitor in visitors}, stopped)


def run(site: Site, way: str, at_edge: dict[str, object] | None = None) -> Run:
    """With no settings for the edge, there is no chain."""
    with tempfile.TemporaryDirectory(prefix="rendition-site-") as folder, ExitStack() as running:
        servers = Servers(Path(folder), running)
        port = site.start(servers, site.url)
        if at_edge is not None:
            port = servers.chain({"url": f"http://127.0.0.1:{port}", **site.origin_settings}, at_edge)
        result = asyncio.run(browse(site, port))
        LOGS.mkdir(parents=True, exist_ok=True)
        shutil.copy(servers.log, LOGS / f"{site.name}-{way}.log")
        return replace(result, optimised=site.optimiser.count_made(servers.folder) if site.optimiser else 0)


def check(site: Site) -> bool:
    began = time.monotonic()
    direct = run(site, "direct")
    if not (faults := list(faults_of_the_test(direct))):
        chained = run(site, "chain", {})
        work = Work.of(direct, chained)
        faults = [*differences(direct, chained, site.volatile), *work.faults()]
        steps = sum(map(len, chained.steps.values()))
        print(f"{site.name}: {steps} steps, {len(chained.exchanges())} responses, {work}")
        if optimiser := site.optimiser:
            translated = run(site, "dialect", {"dialects": [optimiser.dialect]})
            # Those answers have the source's headers, and not the optimiser's. Their statuses still count.
            own_headers = rf"^GET \S*{re.escape(optimiser.prefix)}\S* (?!\d+$).*"
            faults += differences(direct, translated, [own_headers, *site.volatile])
            faults += faults_of_the_dialect(direct, translated, optimiser.prefix)
            print(
                f"{site.name}: its optimiser made {direct.optimised} pictures directly and {translated.optimised} "
                f"behind the dialect, with {Work.of(direct, translated)}"
            )
    for fault in faults:
        print(f"  {fault}")
    if faults:
        print(f"  Lines with - were seen directly, and with + through the chain. The servers' logs are in {LOGS}.")
    verdict = f"FAILED with {len(faults)} faults" if faults else "no difference"
    print(f"{site.name}: {verdict}, in {time.monotonic() - began:.0f} s", flush=True)
    return not faults


def main() -> None:
    parser = argparse.ArgumentParser(description="Compares real applications directly and through a chain.")
    parser.add_argument("sites", nargs="*", metavar="SITE", help=f"any of {', '.join(SITES)}; all by default")
    names = parser.parse_args().sites or list(SITES)
    if unknown := [name for name in names if name not in SITES]:
        parser.error(f"there is no site named {unknown[0]}; choose from {', '.join(SITES)}")
    # Unwinding on SIGTERM stops the servers.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    passed = [check(SITES[name]) for name in names]
    sys.exit(0 if all(passed) else 1)


if __name__ == "__main__":
    main()
