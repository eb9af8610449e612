rule simulate:
    """One batch of runs. Its name is a digest of all that they depend on."""
    output:
        "results/{study}/batches/{batch}.nc",
    log:
        "results/{study}/logs/simulate/{batch}.log",
    params:
        study=study_file,
    shell:
        "{STEP:q} simulate -- {params.study:q} {config[job_seconds]} {output:q} &> {log:q}"
