# Trains 2bit-messages: unfolded-ce train --config checkpoints/2bit-messages.yaml
# These are the defaults, since every longer training that we tried ended up worse.
network: messages
steps: 900
learning_rate: 0.005
