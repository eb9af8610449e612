# This machine. `rarebench run` takes this profile unless it is given another.
scheduler: greedy
keep-going: true
rerun-incomplete: true
show-failed-logs: true
