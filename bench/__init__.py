"""The commands that produce the figures in the docs."""
