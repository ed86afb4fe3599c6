"""This package samples a network's uncertain quantities, and arranges the samples in trees."""

__all__: list[str] = []
