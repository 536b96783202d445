"""Internal: how `cgae` adds what known faults show to the evidence that needs no labels."""
