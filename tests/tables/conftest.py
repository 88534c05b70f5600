import pytest

from goalbayes.io.tables import TableFormat, read_readings


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def read(saved):
    def read(content, sensors=("T1", "T2"), to="degC", options=None, **keys):
        return read_readings(
            saved(content), sensors, TableFormat(**keys), temperature_unit=to, **(options or {})
        )

    return read
