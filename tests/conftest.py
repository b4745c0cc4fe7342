import os
import uuid

import pytest
from hypothesis import HealthCheck, settings

from support.kafka import Chain, LocalKafka

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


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
    if address := os.environ.get("VQSTREAM_TEST_KAFKA"):
        yield address
    else:
        with LocalKafka() as kafka:
            yield kafka.address


@pytest.fixture
def chain(broker, tmp_path):
    with Chain(broker, tmp_path, f"test-{uuid.uuid4().hex[:8]}") as chain:
        yield chain
