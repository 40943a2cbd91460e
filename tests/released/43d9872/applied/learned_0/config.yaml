# The settings of a torchsar run. Another run into this folder replaces this file.
model_file: fits/learned/model.safetensors
overrides: []
seed: 0
despeckle_first: false
model:
  type: torchsar.models.Segmenter
  arguments:
    likelihood:
      type: torchsar.likelihoods.Network
      arguments:
        module:
          type: torchsar.likelihoods.ContextNet
          arguments:
            classes: 3
            bands: 1
            width: 11
            dilations:
            - 1
            - 2
            - 4
            seed: 0
        classes: 3
        bands: 1
        law:
          type: torchsar.likelihoods.G0
          arguments:
            scale:
              tensor:
              - - 1.4735571146011353
              - - 17.67926025390625
              - - 0.19893692433834076
              dtype: float32
            shape:
              tensor:
              - 8.635540962219238
              - 1.5203160047531128
              - 3.650542736053467
              dtype: float32
            looks:
              tensor: 1.3642971515655518
              dtype: float32
        features: log
        reach: 32
        stride: 4
    prior:
      type: torchsar.priors.LearnedPairwise
      arguments:
        classes: 3
        radius: 1
        block: 4
        block_radius:
        - 5
        - 2
        beta: 0.75
        alpha:
          tensor: 1.2796403169631958
          dtype: float32
    solver:
      type: torchsar.inference.MeanField
      arguments:
        steps: 3
        damping: 0.3
        backend: auto
    legend:
      legend:
        names:
        - class 0
        - class 1
        - class 2
        values:
        - 0
        - 1
        - 2
    gain: median
    cleanup: null
    look_direction: null
