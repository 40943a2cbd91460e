_target_: torchsar.inference.ICM
max_sweeps: 20  # the most passes over the image; it stops once nothing changes
