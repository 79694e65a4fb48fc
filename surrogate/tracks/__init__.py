"""A model of tracked cells' steps: a mean that is given, and random motion about it.

steps      pairs the rows of a table into steps
edges      finds the steps that the edges of the view would bias
motion     says how a cell moves about its mean: Brownian, with persistent velocities, and seen with noise
whitening  gives the exact Gaussian likelihood of the steps under such a motion
fitting    fits one form of motion, and `selection` picks the simplest form that fits
intervals  allows for tracks and groups
lags       checks a motion over longer lags than a step's

`motility` is built on these, and needs no trained model. SciPy is imported where it is used, to keep imports quick.
"""
