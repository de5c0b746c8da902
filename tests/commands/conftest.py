import pytest

from running import Cluster, share_a_token


@pytest.fixture(scope="session")
def cluster():
    """One running node, for tests that are not about starting Ray."""
    share_a_token()
    with Cluster() as running:
        yield running.address
