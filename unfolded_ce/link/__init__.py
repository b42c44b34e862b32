"""What lies between a precoder and the bits. `settings` has the `Link` that chooses it.

Before the precoder: `estimate`, which joins `ageing`, `pilots` and phase error.
After it: `transmitter`, which joins the `filter` and the `amplifier`; then `receiver` and `coding`.
`payload` and `batches` draw the data.
"""
