"""These tests start their programs with the rig of tests/interop."""

from collections.abc import Iterator
from pathlib import Path

import pytest

from rig.site import Site


@pytest.fixture
def site(tmp_path: Path) -> Iterator[Site]:
    with Site(tmp_path) as site:
        yield site
    # Shown only for a test that fails.
    for log in sorted(tmp_path.glob("*/*.log")):
        print(f"--- {log.relative_to(tmp_path)}", *log.read_text(errors="replace").splitlines()[-40:], sep="\n")
