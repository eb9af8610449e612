include: "workflow/rules/plan.smk"
include: "workflow/rules/simulate.smk"
include: "workflow/rules/aggregate.smk"
include: "workflow/rules/present.smk"


rule all:
    default_target: True
    input:
        STUDIES.results,
