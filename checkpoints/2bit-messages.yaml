# Trains 2bit-messages: unfolded-ce train --config checkpoints/2bit-messages.yaml
network: messages
steps: 2400
learning_rate: 0.0016
validate_every: 2400
