"""Tests against outside programs: a browser, an S3 server, DuckDB, pyarrow and rrcf. PERENNIAL names the binary."""

import os
import subprocess

import pytest


@pytest.fixture
def perennial(tmp_path):
    """Runs the program in the test's folder, with none of the user's AWS settings."""
    clean = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
    clean["HOME"] = str(tmp_path)

    def run(*arguments, env=None, check=True):
        command = [os.environ["PERENNIAL"], *arguments]
        done = subprocess.run(
            command, cwd=tmp_path, env=clean | (env or {}), capture_output=True, text=True, check=False
        )
        assert (done.returncode == 0) == check, done.stderr
        return done

    return run
