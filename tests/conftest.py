import os
import uuid
from collections import Counter
from contextlib import ExitStack, suppress

import pytest
from hypothesis import HealthCheck, settings

from support.kafka import Chain, LocalKafka

_KAFKA = "VQSTREAM_TEST_KAFKA"

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes(config):
    """One broker for all of xdist's processes. Without Java, the `broker` fixture skips the tests that need it."""
    if not os.environ.get(_KAFKA):
        config.add_cleanup((stack := ExitStack()).close)
        with suppress(pytest.skip.Exception):
            os.environ[_KAFKA] = stack.enter_context(LocalKafka()).address


def pytest_collection_modifyitems(items):
    """The longest tests are in the files with the fewest. They go first, so that no core is left idle at the end."""
    sizes = Counter(item.path for item in items)
    items.sort(key=lambda item: (sizes[item.path], item.path))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """In CI nothing may be skipped: a missing tool or folder would otherwise pass for success."""
    report = yield
    if report.skipped and os.environ.get("CI") == "true":
        report.outcome, report.longrepr = "failed", f"skipped in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def broker():
    """The address of Apache Kafka. Set VQSTREAM_TEST_KAFKA to use one that is already running."""
    if address := os.environ.get(_KAFKA):
        yield address
    else:
        with LocalKafka() as kafka:
            yield kafka.address


@pytest.fixture
def chain(broker, tmp_path):
    with Chain(broker, tmp_path, f"test-{uuid.uuid4().hex[:8]}") as chain:
        yield chain
