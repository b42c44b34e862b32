"""Linear precoders and other people's, on our OFDM operators."""
