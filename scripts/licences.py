"""Checks the licence of every crate that goes into the binary, and prints their texts."""

import json
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

ALLOWED = {
    "0BSD", "Apache-2.0", "BSD-2-Clause", "BSD-3-Clause", "BSL-1.0", "CC0-1.0", "CDLA-Permissive-2.0", "IJG", "ISC",
    "MIT", "MIT-0", "Unicode-3.0", "Unlicense", "Zlib",
}  # fmt: skip
# Also finds those of the C libraries that the codec crates carry.
LICENCE_FILE = re.compile(r"(licen[cs]e|copying|patents|notice|readme\.ijg)(?!.*\.(rs|py|sh|c)$)", re.IGNORECASE)


def cargo(*arguments: str) -> str:
    return subprocess.run(["cargo", *arguments, "--locked"], check=True, stdout=subprocess.PIPE, text=True).stdout


def is_allowed(expression: str) -> bool:
    """Evaluates an SPDX expression, its innermost brackets first."""
    if inner := re.search(r"\(([^()]*)\)", expression):
        return is_allowed(expression.replace(inner[0], "MIT" if is_allowed(inner[1]) else "refused"))
    choices = (choice.split(" AND ") for choice in re.split(" OR |/", expression))
    return any(all(term.split(" WITH ")[0].strip() in ALLOWED for term in terms) for terms in choices)


def main() -> None:
    tree = cargo("tree", "--edges", "normal", "--prefix", "none", "--format", "{p}")
    shipped = {" ".join(line.split()[:2]) for line in tree.splitlines()[1:]}
    users: dict[str, set[str]] = defaultdict(set)
    listed, refused = [], []
    for crate in json.loads(cargo("metadata", "--format-version", "1", "--filter-platform", "host-tuple"))["packages"]:
        name, licence = f"{crate['name']} v{crate['version']}", crate["license"] or "none stated"
        if name not in shipped:
            continue
        listed.append(f"{name}: {licence}")
        if not is_allowed(licence):
            refused.append(listed[-1])
        for file in sorted(Path(crate["manifest_path"]).parent.rglob("*")):
            if LICENCE_FILE.match(file.name) and file.is_file():
                users[file.read_text(errors="replace").strip()].add(name)
    if refused or len(listed) != len(shipped):
        sys.exit("\n".join([f"Of {len(shipped)} crates, {len(listed)} were found. These may not ship:", *refused]))
    print("Rendition is built with these crates. It is based in part on the work of the Independent JPEG Group.\n")
    print("\n".join(listed))
    for text, names in users.items():
        print(f"\n{'=' * 79}\n{', '.join(sorted(names))}\n\n{text}")


if __name__ == "__main__":
    main()
