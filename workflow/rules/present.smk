rule present:
    """The figures and tables of a study."""
    input:
        "results/{study}/runs.nc",
        "results/{study}/summary.nc",
    output:
        directory("results/{study}/figures"),
        directory("results/{study}/tables"),
    log:
        "results/{study}/logs/present.log",
    params:
        study=study_file,
        rerun_if_changed=analysis_key,
    shell:
        "{STEP:q} present -- {params.study:q} {input:q} {output:q} &> {log:q}"
