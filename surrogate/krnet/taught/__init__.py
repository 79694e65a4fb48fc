"""The model of a system, which the solver teaches. docs/method.md describes it.

Each population and field has a network of its own. For a query it gives an amount, the coefficients of a reduced basis
that fill a `Table`, and along a single axis those of a `Zoom`, which follows what travels.
"""
