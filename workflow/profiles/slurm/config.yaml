# A SLURM cluster. The rules estimate each job's memory and time, and raise both on a retry.
__use_yte__: true
__definitions__:
  - import os
executor: slurm
jobs: 100
retries: 2
latency-wait: 60
configfile: settings.yaml
# As an argument of sbatch, a job's command would pass through one more shell.
slurm-pass-command-as-script: true
slurm-init-seconds-before-status-checks: 10
# Where a cluster keeps no accounts, the plugin would wait for ever for an answer from sacct.
slurm-status-command: '?"squeue" if os.system("sacct --jobs 1 >/dev/null 2>&1") else "sacct"'
scheduler: greedy
keep-going: true
rerun-incomplete: true
show-failed-logs: true
