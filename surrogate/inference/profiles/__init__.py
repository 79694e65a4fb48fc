"""The likelihood of densities, counts and intensities in bins.

study       checks the data, and `start` makes a run's start of their first frame
bins        averages the model over each bin
likelihood  compares the two as if all residuals were independent, which gives a sound estimate
scatter     finds how the residuals are related, and so how widely that estimate would scatter
goodness    tells whether the data reject the model, and `peak` joins all these
"""
