rule summarize:
    """All the runs of a study in one file, and a row of statistics per cell."""
    input:
        STUDIES.markers("summarize"),
    output:
        "results/{study}/runs.nc",
        "results/{study}/summary.nc",
        "results/{study}/summary.csv",
    log:
        "results/{study}/logs/summarize.log",
    resources:
        mem_mb=STUDIES.megabytes,
        runtime=STUDIES.minutes,
    params:
        step=STUDIES.step,
        folder=STUDIES.folder,
    shell:
        "exec {params.step:q} --log={log:q} summarize -- {params.folder:q}"
