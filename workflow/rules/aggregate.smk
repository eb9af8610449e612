rule gather:
    """All the runs of a study in one file."""
    input:
        lambda wildcards: batch_files(wildcards.study),
    output:
        "results/{study}/runs.nc",
    log:
        "results/{study}/logs/gather.log",
    params:
        study=study_file,
        rerun_if_changed=analysis_key,
    shell:
        "{STEP:q} gather -- {params.study:q} {config[job_seconds]} {output:q} &> {log:q}"


rule summarize:
    """A row of statistics per cell."""
    input:
        "results/{study}/runs.nc",
    output:
        "results/{study}/summary.nc",
        "results/{study}/summary.csv",
    log:
        "results/{study}/logs/summarize.log",
    params:
        study=study_file,
        rerun_if_changed=analysis_key,
    shell:
        "{STEP:q} summarize -- {params.study:q} {input:q} {output:q} &> {log:q}"
