# A job that waits in a queue should last minutes.
job_seconds: 300
