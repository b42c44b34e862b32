# Trains 2bit-messages: unfolded-ce train --config checkpoints/2bit-messages.yaml
network: messages
steps: 5000
learning_rate: 0.006
validate_every: 5000
