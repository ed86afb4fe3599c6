"""What plans and studies found, as plain data for the reports to read."""

__all__: list[str] = []
