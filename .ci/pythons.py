"""Prints the oldest and the newest Python at hand that the wheel supports, from the PATH and from pyenv."""

import os
import subprocess
import sys
from pathlib import Path

OLDEST = 10


def minor_version(python: Path) -> int:
    """It is 0 for one that cannot run or cannot make an environment."""
    code = "import ensurepip, sys; print(sys.version_info[1] * (sys.version_info[0] == 3))"
    done = subprocess.run([python, "-c", code], capture_output=True, text=True, check=False)
    return 0 if done.returncode else int(done.stdout)


def main() -> None:
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    on_path = [python for folder in os.get_exec_path() for python in Path(folder).glob("python3.[0-9][0-9]")]
    pythons = [*on_path, *pyenv.glob("versions/3.*/bin/python3"), Path(sys.executable)]
    by_version = {minor: python for python in pythons if (minor := minor_version(python)) >= OLDEST}
    print(*(by_version[minor] for minor in sorted({min(by_version), max(by_version)})))


if __name__ == "__main__":
    main()
