"""The compilers that the tests of exported headers and of LaTeX tables need."""

import os
import shutil
import subprocess

import pytest


def compiler(name):
    """The program's path. Without it a test is skipped, but never in CI."""
    path = shutil.which(name)
    if path is None:
        (pytest.fail if "CI" in os.environ else pytest.skip)(f"there is no {name}")
    return path


def tex_faults(folder, columns, scratch):
    """What TeX finds overfull or missing in a report's tables, set as the manual says."""
    tables = {path.relative_to(folder).as_posix() for path in folder.rglob("*.tex")}
    wide = sorted(tables - {"leaderboard.tex"})
    lines = [
        rf"\documentclass[{columns}]{{article}}\usepackage{{graphicx}}\begin{{document}}",
        r"\input{leaderboard}",
        *(rf"\input{{{name}}}\par" for name in wide),
        *(rf"\noindent\resizebox{{\linewidth}}{{!}}{{\input{{{name}}}}}\par" for name in wide[:1]),
        r"\end{document}",
    ]
    (scratch / "paper.tex").write_text("\n".join(lines))
    options = ["-interaction=nonstopmode", "-draftmode", f"-output-directory={scratch}"]
    command = [compiler("pdflatex"), *options, scratch / "paper.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, check=False)
    log = (scratch / "paper.log").read_text(errors="replace").splitlines()
    faults = [line for line in log if line.startswith(("!", "Overfull", "Missing"))]
    return faults + ["pdflatex failed"] * bool(done.returncode)
