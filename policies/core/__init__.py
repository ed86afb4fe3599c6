"""What every other part needs: the checked planning problem, progress bars and storage."""

__all__: list[str] = []
