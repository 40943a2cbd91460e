_target_: torchsar.despeckling.Relaxation
steps: 40          # in a round; fitting and export unroll one round
tolerance: 5.0e-3  # go on while the last step's root mean square, in log intensity, is above this
max_rounds: 30
backend: auto      # auto, tensor or compiled
