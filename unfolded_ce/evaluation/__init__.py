"""Monte Carlo runs, their statistics, and what is drawn from saved results."""
