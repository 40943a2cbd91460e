# The settings of a torchsar run. Another run into this folder replaces this file.
model_file: fits/wishart/model.safetensors
overrides: []
seed: 0
despeckle_first: false
model:
  type: torchsar.models.Segmenter
  arguments:
    likelihood:
      type: torchsar.likelihoods.Wishart
      arguments:
        covariance:
          tensor:
          - - 0.7743331789970398
            - 0.14977696537971497
            - 0.05223935842514038
            - 0.2167440503835678
            - 0.0006043206085450947
            - 0.00086787692271173
            - 0.0048533277586102486
            - 0.0011782065266743302
            - 0.0009994014399126172
          - - 0.5133292078971863
            - 0.24614186584949493
            - 0.2378791868686676
            - 0.003371340688318014
            - -0.00032238857238553464
            - -0.004433043301105499
            - 0.0064615109004080296
            - 0.0036464626900851727
            - -0.0016912445425987244
          - - 0.24789132177829742
            - 0.6418089866638184
            - 0.09691824018955231
            - 0.09068083763122559
            - 0.1482313573360443
            - -0.0032141515985131264
            - 0.0019413460977375507
            - -0.002804002957418561
            - 0.007194330915808678
          dtype: float32
        looks:
          tensor: 3.609776496887207
          dtype: float32
    prior:
      type: torchsar.priors.Potts
      arguments:
        beta:
          tensor: 2.0
          dtype: float32
        neighbours: 4
        alpha:
          tensor: 1.0
          dtype: float32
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
    gain: null
    cleanup: null
    look_direction: null
