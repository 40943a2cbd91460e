# The settings of a torchsar run. Another run into this folder replaces this file.
model_file: fits/mrf_g0/model.safetensors
overrides:
- prior=contrast_potts
- inference=graph_cut
seed: 0
despeckle_first: false
model:
  type: torchsar.models.Segmenter
  arguments:
    likelihood:
      type: torchsar.likelihoods.G0
      arguments:
        scale:
          tensor:
          - - 0.2991752326488495
          - - 0.8463801145553589
          - - 2.6696183681488037
          dtype: float32
        shape:
          tensor:
          - 28.023189544677734
          - 24.062124252319336
          - 39.640357971191406
          dtype: float32
        looks:
          tensor: 4.8076887130737305
          dtype: float32
    prior:
      type: torchsar.priors.ContrastPotts
      arguments:
        beta:
          tensor: 2.0
          dtype: float32
        neighbours: 4
        alpha:
          tensor: 1.0
          dtype: float32
        window: 5
        floor: 0.2
        scale: null
    solver:
      type: torchsar.inference.GraphCut
      arguments:
        max_cycles: 100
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
