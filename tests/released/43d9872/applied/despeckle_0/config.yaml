# The settings of a torchsar run. Another run into this folder replaces this file.
model_file: fits/despeckle/model.safetensors
overrides: []
seed: 0
despeckle_first: false
model:
  type: torchsar.models.Despeckler
  arguments:
    energy:
      type: torchsar.despeckling.AdaptiveEnergy
      arguments:
        lambda_:
          tensor: 10.550127983093262
          dtype: float32
        gamma:
          tensor: 0.2861774265766144
          dtype: float32
        interaction: linear
        neighbours: 8
        data: gamma
        variable: log
        guide:
          type: torchsar.despeckling.EdgeGuide
          arguments: {}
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
