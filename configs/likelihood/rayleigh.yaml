_target_: torchsar.likelihoods.levels.rayleigh
scale: null          # per class, sqrt(mean intensity / 2); null: fitted, or from each image
classes: ${classes}  # only counts where scale is null
