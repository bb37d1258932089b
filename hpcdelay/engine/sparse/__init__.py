"""The stepper for large networks: a step works out only the rates that have changed, and tables drive it.

A dependency graph says which those are (Gibson and Bruck 2000), and a tree of sums finds the next reaction. A rate of
mass action is held in the tree by a bound, which lasts while its reactants stay in a band, and a reaction that is
picked is accepted with the chance rate / bound (Thanh, Priami and Zunino 2014). So most steps update nothing. A rate
that reads the clock is bounded likewise, over a window of time.
"""
