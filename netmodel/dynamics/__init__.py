"""The dynamics of a network: the equations of one period, and the trajectories they produce."""

__all__: list[str] = []
