# Trains 2bit-rounding: unfolded-ce train --config checkpoints/2bit-rounding.yaml
network: rounding
steps: 2000
learning_rate: 0.012
validate_every: 2000
