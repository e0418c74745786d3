"""What an adversary sees: the window alone, all steps up to its end, or every step."""

from typing import Literal, TypeAlias, get_args

View: TypeAlias = Literal["window", "past", "whole"]
VIEWS: tuple[View, ...] = get_args(View)
