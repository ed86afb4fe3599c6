"""What every other part needs: input errors, size limits, and values that vary by period."""

__all__: list[str] = []
