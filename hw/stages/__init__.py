"""What surrounds a stage's pipeline: windows, reordering and flow control."""
