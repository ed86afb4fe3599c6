"""The strategy `logic`: the paper's mixed-integer model of the policy."""

__all__: list[str] = []
