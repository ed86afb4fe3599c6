"""The steps of the rule. Each can run on the engine's ledger, and describe itself in sentences.

`sequence.py` lists them in their order. While they run they share a `Workspace`, and they describe
themselves with a `Wording`. Arithmetic on a `Value` records an operation for all scenarios, so a
step cannot branch on data: it uses `where`, `at_most` and `at_least` instead.
"""

__all__: list[str] = []
