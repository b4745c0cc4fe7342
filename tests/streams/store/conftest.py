import pytest

from support.storage import InBucket, OnDisk, moto_server


@pytest.fixture(scope="session")
def s3():
    """moto's server, for this process and those that it starts."""
    with moto_server() as environment, pytest.MonkeyPatch.context() as patch:
        patch.delenv("AWS_PROFILE", raising=False)
        for name, value in environment.items():
            patch.setenv(name, value)
        yield


@pytest.fixture(params=["disk", "s3"])
def new_place(request, tmp_path):
    """Makes empty places on each kind of storage."""
    if request.param == "disk":
        return lambda: OnDisk(tmp_path)
    request.getfixturevalue("s3")
    return InBucket
