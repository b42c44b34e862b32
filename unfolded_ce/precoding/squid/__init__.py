"""The paper's algorithm, SQUID-OFDM with power control, and its unfolded network."""
