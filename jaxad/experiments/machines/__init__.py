"""The defaults for sound and for vibration, beside simple methods."""
