# The settings of a torchsar run. Another run into this folder replaces this file.
model_file: fits/despeckle/model.safetensors
overrides:
- energy=plain
seed: 0
despeckle_first: false
model:
  type: torchsar.models.Despeckler
  arguments:
    energy:
      type: torchsar.despeckling.AdaptiveEnergy
      arguments:
        lambda_:
          tensor: 4.0
          dtype: float32
        gamma:
          tensor: 0.04999999701976776
          dtype: float32
        interaction: linear
        neighbours: 8
        data: gamma
        variable: log
        guide: null
        scaled: true
    minimiser:
      type: torchsar.despeckling.Relaxation
      arguments:
        steps: 40
        tolerance: 0.015
        max_rounds: 30
        backend: auto
    looks: null
    correlation: null
    keep_mean: true
