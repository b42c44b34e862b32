"""Unrolled expectation propagation. It has three parts, each of which wraps the one before:

loop          the iteration, on one screen
tier          what comes before and after the loop on one tier of APs
search        what else is tried where a plain run goes badly

`network` is the torch module, which runs one tier or two. The loop's steps are in these files:

targets       the users' targets, which the receive denoiser moves to aim at the bit error rate
linear_step   the Gaussian estimate, on the `bin_groups` of a channel
controller    what decides the steps; `adaptive`, `ber` and `scheduled` are trained, on `features`
denoisers     the transmit denoiser, which knows the alphabet
state         what an iteration carries, and its two updates

`tiny_grids` has what changes on a few subcarriers, and `layers` checks what a user swaps in. One
folder up, `objectives` has what differs between aiming at the MSE and at the BER.

Shapes use B setups, K users, M antennas in L APs, and S subcarriers of which I are occupied. Within
a tier, M and L are that tier's. examples/portable/README.md has the equations in one place, and
examples/portable has them in plain NumPy.
"""
