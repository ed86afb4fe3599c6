"""How far a policy is from the best possible: a lower bound, and a precise price."""

__all__: list[str] = []
