"""The strategy `search`: the rule's parameters, optimised by simulation."""

__all__: list[str] = []
