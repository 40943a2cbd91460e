_target_: torchsar.despeckling.Autograd
optimiser: LBFGS    # any class in torch.optim
learning_rate: 1.0  # about 0.03 for Adam
tolerance: 1.0e-6   # stop when the energy has moved by less than this share in ten steps
max_steps: 2000
