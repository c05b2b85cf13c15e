"""The image's entry point asks for just the kernels that its build compiled."""

import os
import runpy
import subprocess

import pytest

from tests.data import ROOT

AVX2 = "sse2 avx avx2 bmi1 bmi2 f16c fma abm movbe xsave"
AVX512 = f"{AVX2} avx512f avx512bw avx512cd avx512dq avx512vl"


@pytest.mark.parametrize(
    ("machine", "flags", "target"),
    [
        ("x86_64", AVX512, "x86-64-v4"),
        ("x86_64", f"{AVX2} avx512f avx512cd", "x86-64-v3"),
        ("x86_64", AVX2, "x86-64-v3"),
        ("x86_64", "sse2 avx", ""),
        ("aarch64", "", "generic"),
    ],
)
def test_it_picks_the_widest_that_the_processor_has(machine, flags, target):
    *choice, _ = (ROOT / "docker" / "entrypoint").read_text().splitlines()
    processor = [f"uname() {{ echo {machine}; }}", f"grep() {{ echo 'flags : {flags}'; }}"]
    script = "\n".join([*processor, *choice, "env"])
    printed = subprocess.check_output(["sh", "-c", script], env={"PATH": os.defpath}, text=True)
    chosen = {line for line in printed.splitlines() if line.startswith("NUMBA_")}
    features = runpy.run_path(ROOT / "docker" / "compile_kernels.py")["_FEATURES"].get(target, "")
    built = {f"NUMBA_CPU_NAME={target}", f"NUMBA_CPU_FEATURES={features}"}
    assert chosen == (built if target else set())
