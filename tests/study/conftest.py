from pathlib import Path

import pytest

from rarebench.study.validation import checked_study

SCHEMA = Path(__file__).parents[2] / "workflow" / "schemas" / "study.schema.yaml"

STUDY = """\
name: scan
seed: 3
seeds: 6
n: [50, 80]
models:
  - name: brownian_bridge
    barrier: [1, 1.5]
methods:
  - name: splitting
  - name: i2s
    alpha: [0.05, 0.1]
"""


@pytest.fixture
def load(tmp_path):
    """Checks and loads STUDY, after replacing each `old` in it by its `new`."""

    def load(*edits, encoding="utf-8"):
        text = STUDY
        for old, new in edits:
            assert old in text
            text = text.replace(old, new)
        path = tmp_path / "study.yaml"
        path.write_bytes(text.encode(encoding))
        return checked_study(path, SCHEMA)

    return load
