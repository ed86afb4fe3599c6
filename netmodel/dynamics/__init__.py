"""What happens in one period, stated once, and the trajectories that follow from it."""

__all__: list[str] = []
