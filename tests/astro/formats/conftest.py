import pytest

from vms import astro


@pytest.fixture
def opened(tmp_path):
    """Saves text or bytes under a new name, and opens that as an `ObjectFile`."""

    def opened(content):
        path = tmp_path / f"{len([*tmp_path.iterdir()])}.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return astro.ObjectFile(path)

    return opened
