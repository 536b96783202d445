"""Models and checkpoints on disk, and the migrations between their formats."""
