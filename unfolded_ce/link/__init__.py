"""What lies between a precoder and the bits: data, estimates, receivers and codes."""
