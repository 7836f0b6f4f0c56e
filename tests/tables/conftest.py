import pytest


@pytest.fixture
def lines(tmp_path):
    """Saves a file whose lines are given with | between them."""

    def lines(text, name="table.csv"):
        (tmp_path / name).write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
        return tmp_path / name

    return lines
