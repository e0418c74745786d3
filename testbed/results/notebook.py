"""What a notebook shows for a result folder: the report's first screen, as far as there is one."""

import json
from base64 import b64encode
from contextlib import suppress
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

SUMMARY = "summary.json"

_VARIANT = ["scenario", "mapping", "schedule", "budget"]
_MEANS = ["raw_bits", "designed_bits", "deployed_bits", "deployed_distortion"]
_CONTROL = ["cost", "diverged", "entropy_bits"]
_SCORES = ["adversary", "bits", "bits_low", "bits_high", "status"]


def notebook_html(
    folder: Path,
    manifest: dict[str, Any],
    windows: pd.DataFrame,
    attacks: pd.DataFrame,
    control: pd.DataFrame,
) -> str:
    """All text is escaped here, so a folder from someone else cannot run a script."""
    heading = f"<h3>{escape(str(manifest.get('name', folder.name)))}</h3>"
    if SUMMARY in manifest["files"]:
        with suppress(OSError, ValueError, KeyError):  # The folder has changed since it was read.
            return heading + _first_screen(folder)
    if windows.empty:
        return heading + attacks[_SCORES].to_html(index=False, float_format="{:.3f}".format)
    means = windows.groupby(_VARIANT, sort=False)[_MEANS].mean(skipna=False).reset_index()
    if len(control):
        means = means.merge(control[_VARIANT + _CONTROL], how="left", on=_VARIANT)
    if any(entry.get("resolved", {}).get("feedback") for entry in manifest["scenarios"]):
        means = means.dropna(axis="columns", how="all")  # A loop has no promises.
    return (
        f"{heading}{means.to_html(index=False, na_rep='', float_format='{:.3f}'.format)}<p>These "
        "are means over each mapping's own windows. For the recommendation and its picture, call "
        "<code>reports.write_report</code> on the folder, and read it again.</p>"
    )


def _first_screen(folder: Path) -> str:
    summary = json.loads((folder / SUMMARY).read_text("utf-8"))
    picture = b64encode((folder / "figures/summary.png").read_bytes()).decode()
    verdict, *sentences = (escape(str(each)) for each in summary["sentences"])
    table = pd.DataFrame(summary["rows"], columns=summary["columns"]).to_html(index=False)
    return (
        f"<p><strong>{verdict}</strong> {' '.join(sentences)}</p>"
        f'<img src="data:image/png;base64,{picture}" width="540" alt="Leakage against distortion">'
        f"<p>{escape(str(summary['caption']))}</p><h4>{escape(str(summary['title']))}</h4>{table}"
    )
