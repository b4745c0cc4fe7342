import pytest

from support.browser import DESKTOP, chromium


@pytest.fixture(scope="session")
def session():
    with chromium() as session:
        yield session


@pytest.fixture
def browser(session):
    yield session
    session.get("about:blank")
    session.resize(DESKTOP)
    session.complaints()
