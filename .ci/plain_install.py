"""Build the wheel, install it alone in a new environment, and run a study on two workers.

The study runs outside the checkout, as in a slim container that a notebook has started: with no
other program on the path, a foreign MPLBACKEND, and files that are named like Python's modules.
"""

import os
import subprocess
import sys
import venv
from pathlib import Path
from tempfile import TemporaryDirectory

CHECKOUT = Path(__file__).resolve().parents[1]
MOST_SECONDS = 300  # for one command, so that a hang is a failure


def install(folder: Path) -> Path:
    """The folder of programs of a new environment, which holds the wheel and what that requires."""
    venv.create(folder / "venv", with_pip=True, symlinks=os.name == "posix")
    programs = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")
    pip = [programs / "python", "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", folder, CHECKOUT], check=True)
    (wheel,) = folder.glob("*.whl")
    subprocess.run([*pip, "install", "--no-compile", wheel], check=True)
    return programs


def study(programs: Path, folder: Path) -> None:
    folder.mkdir()
    for name in ("signal", "random", "reports"):
        (folder / f"{name}.py").write_text(f"raise SystemExit('the wrong {name} was imported')\n")
    environment = os.environ | {
        "PATH": str(programs),
        "PYTHONPATH": "",
        "MPLBACKEND": "module://matplotlib_inline.backend_inline",
    }
    for arguments in ("new mine", "run mine.toml --trials 2000 --jobs 2"):
        done = subprocess.run(
            [programs / "testbed", *arguments.split()],
            cwd=folder,
            env=environment,
            stderr=subprocess.PIPE,
            text=True,
            timeout=MOST_SECONDS,
        )
        if done.returncode or "Warning:" in done.stderr or "Traceback" in done.stderr:
            sys.exit(f"testbed {arguments} ended with status {done.returncode}:\n{done.stderr}")
    if not (folder / "results/mine/report.html").is_file():
        sys.exit("The study wrote no report.")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        study(install(Path(scratch)), Path(scratch, "work"))
