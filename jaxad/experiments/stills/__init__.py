"""Thermal stills: the default beside the image detectors and a simple rule."""
