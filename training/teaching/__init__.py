"""Teaching the model of a system by the solver's runs.

survey   solves a few members, to see where the parts lie and what a run costs
lessons  turns one run into what each part learns from
pupil    is one part's network in PyTorch, with its loss
course   draws runs where the errors are, and trains the pupils on them, round by round
"""
