"""Symbols, subcarriers and the phase alphabet."""
