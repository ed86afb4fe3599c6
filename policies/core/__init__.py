"""What every other part needs: the checked planning problem, its settings, and storage."""

__all__: list[str] = []
