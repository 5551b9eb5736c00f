"""The similarity-transformed energy and amplitude equations, with no sampling."""
