# Writes logs/version_N/metrics.csv in the output folder; N counts the runs, so that none overwrites another.
_target_: lightning.pytorch.loggers.CSVLogger
save_dir: ${out}
name: logs
