"""What the test needs to know of an application."""

from collections.abc import Callable, Coroutine
from dataclasses import dataclass, field
from pathlib import Path

from servers import Servers
from visitor import Visitor


@dataclass(frozen=True)
class Optimiser:
    """An application's own picture service, whose URLs a dialect can take over."""

    # The dialect's entry in the edge's settings.
    dialect: dict[str, object]
    # Where its URLs start.
    prefix: str
    # Counts the pictures that it has made in an installation's folder.
    count_made: Callable[[Path], int]


@dataclass(frozen=True)
class Site:
    name: str
    # Installs the application afresh for the public URL, starts it, and returns its port.
    start: Callable[[Servers, str], int]
    # What each visitor does. It begins and ends logged out.
    journey: Callable[[Visitor], Coroutine[None, None, None]]
    # Selects the place where pages name who is logged in.
    user_selector: str
    # Patterns for what differs between any two installations, such as tokens and the time of day.
    volatile: tuple[str, ...] = ()
    # The top node's `origin` settings besides the URL.
    origin_settings: dict[str, object] = field(default_factory=dict)
    optimiser: Optimiser | None = None

    @property
    def host(self) -> str:
        """Chromium treats names under .localhost as secure, so it sends them what it sends an HTTPS site."""
        return f"{self.name}.localhost"

    @property
    def url(self) -> str:
        return f"http://{self.host}"
