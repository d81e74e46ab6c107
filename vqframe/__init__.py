"""A learned, fixed-rate frame-buffer codec that turns into hardware."""
