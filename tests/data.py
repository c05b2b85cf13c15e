"""Where tests find their inputs."""

import json
import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
SHARED = Path(os.environ.get("ELASTIC_CREDIT_TEST_DATA", ROOT.parent / "shared"))


def shared(name):
    """Return the path of a file of real market data, or skip: such data is never shipped."""
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"{name} is market data that is not shipped; set ELASTIC_CREDIT_TEST_DATA")
    return path


def reference(name):
    """Return one of the synthetic reference files, which come from independent methods."""
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())
