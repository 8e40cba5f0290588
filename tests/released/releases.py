"""The releases that the package is held to, and what each wrote."""

import json
from pathlib import Path

RELEASES = ("0ebdd0d", "f3bcc89", "a976fb7")
"""Oldest first."""


def fixtures(release):
    return Path(__file__).parent / "fixtures" / release


def stored(name, release=RELEASES[0]):
    return json.loads((fixtures(release) / f"{name}.json").read_text())


def stored_cases(name, section=None):
    """A (release, key) pair for each entry that any release stored in the file `name`."""
    tables = {release: stored(name, release) for release in RELEASES}
    return [
        (release, key)
        for release, table in tables.items()
        for key in (table[section] if section else table)
    ]


def known_to(release, additions):
    """Merge the cases that `release` can run, from a table of what each release added."""
    history = RELEASES[: RELEASES.index(release) + 1]
    return {name: case for each in history for name, case in additions.get(each, {}).items()}
