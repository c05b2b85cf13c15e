import os
import shutil
import subprocess
import sys
from pathlib import Path

import engine

USER = """
from engine.constant import FACTOR
from engine.runtime.compile import kernel

@kernel
def scale(x):
    return FACTOR * x
"""
PROBE = "from engine.user import scale; print(scale(1.0), len(scale.stats.cache_hits))"


def test_the_cache_is_reused_until_an_imported_file_changes(tmp_path):
    copy = tmp_path / "engine"
    shutil.copytree(Path(engine.__file__).parent / "runtime", copy / "runtime")
    (copy / "__init__.py").touch()
    (copy / "user.py").write_text(USER)

    def run(factor, folder="kernels"):
        (copy / "constant.py").write_text(f"FACTOR = {factor}")
        env = os.environ | {"ELASTIC_CREDIT_KERNEL_CACHE": str(tmp_path / folder)}
        command = [sys.executable, "-B", "-c", PROBE]
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True).split()

    assert run(2) == ["2.0", "0"]
    assert run(2) == ["2.0", "1"]
    assert run(3) == ["3.0", "0"]
    assert run(3, folder="engine/user.py/cannot-be-written") == ["3.0", "0"]
