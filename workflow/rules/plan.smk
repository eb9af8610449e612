import sys

from rarebench.study.dispatch import Dispatch

STUDIES = Dispatch(workflow, config)
# -P keeps a user's files in the working directory from shadowing modules.
# The rules exec it, so that a step can see its parent die.
STEP = [sys.executable, "-P", "-m", "rarebench.study"]


wildcard_constraints:
    study=STUDIES.pattern(),
    job="[0-9a-f]+-[a-z0-9]+",


rule due:
    """A new marker, which makes a step run again if its results are stale or damaged."""
    output:
        touch("results/{study}/jobs/{job}.due"),
    localrule: True
