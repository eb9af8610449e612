import os
import sys
from pathlib import Path

from rarebench.study.document import StudyError
from rarebench.study.plan import plan_studies
from rarebench.workflow import STUDY_VARIABLE

WORKFLOW = Path(str(workflow.current_basedir)).parent
RESULTS = ["runs.nc", "summary.nc", "summary.csv", "figures", "tables"]
# -P keeps a user's files in the working directory from shadowing modules.
STEP = [sys.executable, "-P", "-m", "rarebench.study"]

if STUDY_VARIABLE in os.environ:
    config["study"] = os.environ[STUDY_VARIABLE]
try:
    PLANS = plan_studies(config, WORKFLOW.parent / "config", WORKFLOW / "schemas")
except StudyError as error:
    print(f"error: {error}", file=sys.stderr)
    sys.exit(2)

for plan in PLANS.values():
    for notice in plan.notices:
        print(notice, file=sys.stderr)


wildcard_constraints:
    study="[^/]+",
    batch="[0-9a-f]+",


def study_file(wildcards):
    return PLANS[wildcards.study].file


def analysis_key(wildcards):
    return PLANS[wildcards.study].analysis


def batch_files(study):
    return [f"results/{study}/batches/{batch}.nc" for batch in PLANS[study].batches]
