"""Learning from what users say of their data, without going blind. `updating` has the outline."""
