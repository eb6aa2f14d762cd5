import os
import subprocess
import sys

import pytest

# The suite runs one worker a core, so threaded linear algebra would only contend.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def cli(tmp_path):
    """Run the real command in a scratch folder, and check its exit status."""

    def call(*arguments, status=0):
        command = [sys.executable, "-m", "voltswarm", *map(str, arguments)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
        assert "Traceback" not in done.stderr, done.stderr
        assert done.returncode == status, done.stdout + done.stderr
        return done

    return call
