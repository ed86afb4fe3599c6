"""What is said about a plan: its certificate, marginal values, comparison and notes."""

__all__: list[str] = []
