import threading

import pytest

from harness import configure
from provider import Provider


@pytest.fixture(scope="session")
def provider():
    with Provider() as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("pod")
    configure(path)
    return path
