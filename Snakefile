configfile: f"{workflow.basedir}/config/config.yaml"


include: "workflow/rules/plan.smk"
include: "workflow/rules/simulate.smk"
include: "workflow/rules/aggregate.smk"
include: "workflow/rules/present.smk"


rule all:
    default_target: True
    input:
        # Named here, since Snakemake need not make a missing input of a file that exists.
        [batch_files(study) for study in PLANS],
        expand("results/{study}/{file}", study=PLANS, file=RESULTS),
