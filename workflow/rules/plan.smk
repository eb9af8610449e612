from rarebench.study.dispatch import Dispatch

STUDIES = Dispatch(workflow, config)


wildcard_constraints:
    study=STUDIES.pattern(),
    job="[0-9a-f]+-[a-z0-9]+",


rule due:
    """A new marker, which makes a step run again if its results are stale or damaged."""
    output:
        touch("results/{study}/jobs/{job}.due"),
    localrule: True
