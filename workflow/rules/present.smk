rule present:
    """The figures, the tables and the report of a study."""
    input:
        STUDIES.markers("present"),
        "results/{study}/runs.nc",
        "results/{study}/summary.nc",
    output:
        directory("results/{study}/figures"),
        directory("results/{study}/tables"),
        "results/{study}/report.html",
    log:
        "results/{study}/logs/present.log",
    resources:
        mem_mb=STUDIES.megabytes,
        runtime=STUDIES.minutes,
    params:
        step=STUDIES.step,
        folder=STUDIES.folder,
    shell:
        "exec {params.step:q} --log={log:q} present -- {params.folder:q}"


rule conclude:
    """Fails if any cell did."""
    input:
        "results/{study}/report.html",
    output:
        "results/{study}/jobs/complete",
    retries: 0
    localrule: True
    params:
        step=STUDIES.step,
        folder=STUDIES.folder,
    shell:
        "exec {params.step:q} conclude -- {params.folder:q}"
