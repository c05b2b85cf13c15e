import os
import shutil
import subprocess
import sys

from engine.marginals.curves import marginals
from engine.marginals.models import LbmExp
from engine.runtime.compile import cache_folder
from tests.data import ROOT

SCRIPT = """
from engine.marginals.curves import marginals
from engine.marginals.models import LbmExp
(curve,) = marginals([LbmExp(-1, 0.8, 0.4, 0.6)], [0.5, 1, 3, 5])
print([each.tobytes().hex() for each in curve.probability_and_slope(range(20))])
"""


def test_the_process_that_compiles_the_reader_gives_the_bits_of_one_that_loads_it(tmp_path):
    marginals([LbmExp(-1, 0.8, 0.4, 0.6)], [1])  # so that the inversion need not be compiled again
    for kernel in cache_folder().glob("engine.marginals.*"):
        if ".tabulated." not in kernel.name:
            shutil.copy(kernel, tmp_path)
    variables = os.environ | {"ELASTIC_CREDIT_KERNEL_CACHE": str(tmp_path)}
    compiled, loaded = (
        subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=ROOT, env=variables)
        for _ in range(2)
    )
    assert compiled == loaded
