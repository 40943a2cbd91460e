# The settings of a torchsar run. Another run into this folder replaces this file.
model_file: fits/texture/model.safetensors
overrides:
- model.background=any
seed: 0
despeckle_first: false
model:
  type: torchsar.models.TextureSegmenter
  arguments:
    likelihood:
      type: torchsar.texture.DiscriminativeTexture
      arguments:
        classes: 3
        scales:
        - 1
        - 4
        windows:
        - 1
        - 3
        textures: 6
        brightness: true
        levelling: 121
    prior:
      type: torchsar.priors.Potts
      arguments:
        beta:
          tensor: 1.5
          dtype: float32
        neighbours: 4
        alpha:
          tensor: 1.0
          dtype: float32
    solver:
      type: torchsar.inference.MeanField
      arguments:
        steps: 10
        damping: 0.3
        backend: auto
    textures:
      type: torchsar.texture.ConditionalTexture
      arguments:
        classes: 3
        offsets:
        - - 1
          - 0
        - - 0
          - 1
        - - 2
          - -1
        - - 4
          - -8
        quantiser:
          type: torchsar.texture.Quantiser
          arguments:
            levels: 8
            levelling: 121
        window: 1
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
    rule: discriminative
    morphology:
      type: torchsar.models.Morphology
      arguments:
        majority: 31
        opening: 9
    background: any
