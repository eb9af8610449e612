"""What the contract check found."""

from dataclasses import dataclass
from typing import NamedTuple

FAILED, INCONCLUSIVE, PASSED, SKIPPED = "failed", "inconclusive", "passed", "skipped"


class Finding(NamedTuple):
    test: str
    verdict: str
    detail: str

    def __str__(self) -> str:
        return f"{self.verdict:14}{self.test:12}{self.detail}"


@dataclass(frozen=True, repr=False)
class Report:
    """True if the method passed. Each of `findings` has a `test`, a `verdict` and a `detail`."""

    findings: tuple[Finding, ...]

    @property
    def verdict(self) -> str:
        """One of "passed", "failed" and "inconclusive"."""
        verdicts = {finding.verdict for finding in self.findings}
        return next((v for v in (FAILED, INCONCLUSIVE, PASSED) if v in verdicts), INCONCLUSIVE)

    def __bool__(self) -> bool:
        return self.verdict == PASSED

    def __repr__(self) -> str:
        return "\n".join([*map(str, self.findings), f"verdict: {self.verdict}"])
