# Writes metrics.csv in the output folder.
_target_: lightning.pytorch.loggers.CSVLogger
save_dir: ${out}
name: ""
version: ""
