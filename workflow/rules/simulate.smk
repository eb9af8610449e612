rule simulate:
    """Adds a batch of runs to batches/, and lists the cells that failed."""
    output:
        "results/{study}/jobs/{job}.done",
    log:
        "results/{study}/logs/simulate/{job}.log",
    threads: STUDIES.threads
    resources:
        mem_mb=STUDIES.megabytes,
        runtime=STUDIES.minutes,
        attempt=lambda wildcards, attempt: attempt,
    params:
        step=STUDIES.step,
        folder=STUDIES.folder,
    shell:
        "exec {params.step:q} --log={log:q} simulate -- {params.folder:q}"
        " {wildcards.job} {threads} {resources.attempt}"
