# The paper's update, for energy=paper.
_target_: torchsar.despeckling.FixedStep
mu: 50.0    # the step size
steps: 100
bounded: false  # shorten the step at pixels so dark that it would overshoot their own value
