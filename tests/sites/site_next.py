"""A Next.js site with next/image, server actions and a cookie login. The Makefile builds it from apps/next."""

from servers import TARGET, Servers, free_ports
from sites import Optimiser, Site
from visitor import Visitor

BUILT = TARGET / "sites" / "next"


def start(servers: Servers, _public_url: str) -> int:
    """Next.js has no setting for its public address: it reads Host and X-Forwarded-Host."""
    servers.environment |= {"NEXT_TELEMETRY_DISABLED": "1", "SITE_FOLDER": str(servers.folder)}
    (servers.folder / "uploads").mkdir()
    # The server keeps resized pictures beside its build, so each run gets a copy.
    servers.run("cp", "-R", BUILT / ".next", BUILT / "next.config.js", BUILT / "package.json", ".")
    (servers.folder / "node_modules").symlink_to(BUILT / "node_modules")
    (port,) = free_ports(1)
    servers.serve(port, BUILT / "node_modules" / ".bin" / "next", "start", "--hostname=127.0.0.1", f"--port={port}")
    return port


async def journey(visitor: Visitor) -> None:
    page = visitor.page
    await visitor.open("/profile")
    await visitor.record("be sent to the login page")

    await page.fill("[name=user]", visitor.name)
    await submit(visitor, "Log in")
    await visitor.record("log in")

    await visitor.choose_photo("[name=picture]")
    async with visitor.in_turn():
        await submit(visitor, "Upload")
    await visitor.record("upload a picture")

    await page.fill("[name=caption]", f"By {visitor.name}")
    async with visitor.in_turn():
        await submit(visitor, "Rename")
    await visitor.record("edit its caption")

    await page.reload()
    await visitor.record("see the other's edit")

    await visitor.download(f"a:text('Download {visitor.other}.jpg')")
    await visitor.record("download the other's picture")

    await page.click("a:text('Account')")
    await page.wait_for_url("**/account")
    await visitor.record("view one's own avatar")

    await submit(visitor, "Log out")
    await visitor.record("log out")

    await visitor.open("/avatar")
    await visitor.record("be refused an avatar")


async def submit(visitor: Visitor, button: str) -> None:
    """A server action posts in the background, with no navigation to wait for."""
    async with visitor.page.expect_response(lambda response: response.request.method == "POST"):
        await visitor.page.click(f"button:text('{button}')")


SITE = Site(
    "next",
    start,
    journey,
    user_selector="#user",
    volatile=(
        # This says whether Next.js had already resized a picture, which depends on who asked first.
        r"(?<=x-nextjs-cache: )\w+",
        # This is a hash of the router's state at the moment when it chose to prefetch a link.
        r"(?<=_rsc=)[\w-]+",
    ),
    optimiser=Optimiser({"kind": "next"}, "/_next/image", lambda folder: len([*folder.glob(".next/cache/images/*")])),
)
