"""Jastrow factors: their terms, presets, derivatives and stored form."""
