"""`method="steps"`: the likelihood of each step of a track, given where it begins and the track's earlier steps.

transitions  follows the model's drift through each step
expansion    stands in for that near the peak, where it would be too slow
borders      allows for walls, and for the steps that leave the view unseen
likelihood   joins these to the random motion of `surrogate.tracks`
rounds       finds the peak, `peak` gives its covariance, and `diagnostics` its warnings
"""
