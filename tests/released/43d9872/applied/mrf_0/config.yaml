# The settings of a torchsar run. Another run into this folder replaces this file.
model_file: fits/mrf/model.safetensors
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
          - 1.0272433757781982
          - 2.9378106594085693
          - 9.01113510131836
          dtype: float32
        looks:
          tensor: 4.218612194061279
          dtype: float32
    prior:
      type: torchsar.priors.Potts
      arguments:
        beta:
          tensor: 1.9440439939498901
          dtype: float32
        neighbours: 4
        alpha:
          tensor: 1.0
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
        - class 0
        - class 1
        - class 2
        values:
        - 0
        - 1
        - 2
    gain: null
    cleanup: null
    look_direction: null
