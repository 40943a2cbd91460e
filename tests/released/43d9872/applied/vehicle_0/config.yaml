# The settings of a torchsar run. Another run into this folder replaces this file.
model_file: fits/vehicle/model.safetensors
overrides: []
seed: 0
despeckle_first: false
model:
  type: torchsar.models.Segmenter
  arguments:
    likelihood:
      type: torchsar.likelihoods.Gamma
      arguments:
        mean:
          tensor:
          - 1.4965091943740845
          - 31.087453842163086
          - 0.2826828360557556
          dtype: float32
        looks:
          tensor: 0.9668861031532288
          dtype: float32
    prior:
      type: torchsar.priors.Potts
      arguments:
        beta:
          tensor: 1.590842843055725
          dtype: float32
        neighbours: 8
        alpha:
          tensor: 0.5
          dtype: float32
    solver:
      type: torchsar.inference.Gibbs
      arguments:
        sweeps: 60
        burn_in: null
        chains: 1
        start: smoothed
        anneal: false
        temperatures:
        - 1.0
        - 0.1
        trace: false
        backend: auto
    legend:
      legend:
        names:
        - background
        - target
        - shadow
        values:
        - 0
        - 1
        - 2
    gain: median
    cleanup:
      type: torchsar.models.CastShadow
      arguments:
        margin: 0
        gap: 12
    look_direction: null
