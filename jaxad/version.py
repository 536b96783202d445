"""jaxad's version, which any layer may import."""

__version__ = "0.2.0"
