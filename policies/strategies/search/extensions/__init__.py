"""These modules propose the extensions of plain basestocks that forward selection tries.

An extension is a function of the `Incumbent`, the best candidate so far. It returns that candidate
with further levels or another way of rationing, or None if it does not apply or is there already.
A new level starts where it only just binds, so that its slope tells whether more of it is better.

`catalogue` lists the extensions in the order in which they are tried. They are defined in
`sourcing` (when and where to order), `rationing` (who gets scarce stock) and `surplus` (what
becomes of co-products and excess stock).
"""

__all__: list[str] = []
