"""For writing a method of your own, and checking it: see docs/writing-a-method.md.

A method is a function `(run, n, **options)`. It returns its last particles, or the log of its
estimate. It refuses a model by raising `Unsuitable` before its first operation.
"""

from rarebench.authoring.contract import check
from rarebench.authoring.report import Report
from rarebench.methods.suitability import Unsuitable
from rarebench.methods.users.particles import Particles
from rarebench.methods.users.run import Run

__all__ = ["Particles", "Report", "Run", "Unsuitable", "check"]
