"""The format number that a scenario, a saved mapping and a result folder each carry."""

from testbed.errors import InputError


def check_format(version: int, supported: int, subject: str = "it has format") -> None:
    """Refuse any format but the `supported` one, and say so if a later release would read it."""
    if version != supported:
        advice = " Upgrade privacy-testbed to open it." if version > supported else ""
        raise InputError(f"{subject} {version}, and this release reads format {supported}.{advice}")


def refuse_newer(version: object, supported: int, subject: str = "it has format") -> None:
    """Refuse only a later format, for a caller that has its own words for any other fault."""
    if isinstance(version, int) and version > supported:
        check_format(version, supported, subject)
