import pytest


@pytest.fixture
def write_job(tmp_path):
    def write(content, name="job.yaml"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write
