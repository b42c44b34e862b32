"""Precoders and the layers they are built from. Everything is noise-normalised."""
