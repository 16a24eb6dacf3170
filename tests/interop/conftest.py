"""The fixtures that most tests share. A failed test shows the end of each log in its folder."""

from collections.abc import Generator, Iterator
from pathlib import Path

import pytest

pytest.register_assert_rewrite("rig")

from rig.mosquitto import Mosquitto
from rig.recorder import Recorder
from rig.site import Site

LOG_LINES_SHOWN = 40


@pytest.fixture
def site(tmp_path: Path) -> Iterator[Site]:
    with Site(tmp_path) as site:
        yield site


@pytest.fixture
def broker(site: Site) -> Mosquitto:
    return site.mosquitto()


@pytest.fixture
def mqtt(site: Site, broker: Mosquitto) -> Recorder:
    return site.recorder(broker)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    report = yield
    folder = (getattr(item, "funcargs", None) or {}).get("tmp_path")
    if report.failed and folder:
        for log in sorted(folder.glob("*/*.log")):
            lines = log.read_text(errors="replace").splitlines()[-LOG_LINES_SHOWN:]
            report.sections.append((str(log.relative_to(folder)), "\n".join(lines)))
    return report
