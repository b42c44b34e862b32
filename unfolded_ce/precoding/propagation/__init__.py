"""Unrolled expectation propagation. To follow it, read in this order:

loop          the iteration, on one screen
linear_step   the Gaussian half of it, on the `bin_groups` of a channel
denoisers     the alphabet's half
state         what an iteration carries, and how both halves update it
controller    what decides the steps; `adaptive` and `scheduled` are trained, on `features`
tier          what comes before and after the loop on one tier of APs
network       the torch module, which runs one tier or two

To aim at the bit error rate, `landing` adds the users' half to the loop, `levels` scales their
symbols, and `ber` is the controller for both.

Shapes use B setups, K users, M antennas in L APs, and S subcarriers of which I are occupied. Within
a tier, M and L are that tier's. docs/networks.md has the equations in one place.
"""
