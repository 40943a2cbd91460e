# Arguments of Lightning's Trainer; add others as +trainer.NAME=VALUE.
max_epochs: 50
accelerator: cpu
devices: 1               # more than one: a process each, with DDP
gradient_clip_val: null
# Early stopping, on the validation loss if there is one and on the training loss if not.
patience: 8              # epochs without improvement; null: never stop early
min_delta: 1.0e-4        # the least fall that counts as an improvement
