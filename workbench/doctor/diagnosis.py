"""One line of the doctor's report."""

from typing import Literal, NamedTuple


class Diagnosis(NamedTuple):
    subject: str
    verdict: Literal["ok", "warn", "fail"]
    text: str
    remedy: str = ""
