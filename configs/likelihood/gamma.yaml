_target_: torchsar.likelihoods.levels.gamma
mean: null           # the mean intensity of each class, such as [0.2,1,30]; null: fitted, or from each image
looks: ${looks}      # null: fitted or estimated; beside given means, segment takes 1
classes: ${classes}  # only counts where mean is null
