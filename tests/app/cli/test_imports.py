import subprocess
import sys

SCRIPT = """
import sys
from voltswarm.cli.imports import defer_parts_of_numpy
defer_parts_of_numpy()
defer_parts_of_numpy()
import scipy.sparse
assert "unittest" not in sys.modules
import numpy
from numpy.polynomial.legendre import leggauss
numpy.testing.assert_allclose(leggauss(2)[0] ** 2, 1 / 3)
assert "unittest" in sys.modules
"""


def test_deferred_parts_of_numpy_load_when_they_are_used_and_not_before():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
