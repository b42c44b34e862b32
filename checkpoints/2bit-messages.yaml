# Trains 2bit-messages, in two commands:
#     unfolded-ce train --network messages --out runs/messages
#     unfolded-ce train --config checkpoints/2bit-messages.yaml
# More steps by the damped gradient make it worse, since that is biased. Evolution's estimate is not.
init: runs/messages/best.ckpt
optimiser: evolution
steps: 4000
batch: 8
pairs: 4
nudge: 0.03
learning_rate: 0.003
gradient_clip: 25  # an estimate from four pairs is much longer than the gradient
# The mix has the high powers. With more of it and a wider range, QPSK lost 0.1 dB.
variety: 0.35
mix: loads
power_range: [-20, -8]
validate_every: 4000
save_every: 250
