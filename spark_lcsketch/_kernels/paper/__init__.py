"""The paper's algorithm: KLL levels that drain into a linear compactor.

A group comes here for one of two reasons, which _core/build.py decides:

- Its `t` is a number, which asks for the paper's sketch.
- Its `t` is "auto", and its cells would pass the budget for error. It then gets plain KLL levels,
  beside the curve of one part that is kept as it is.

Unlike cells, KLL levels make random choices. So their error is counted in the header's `sigma`, and
the sketch's bound holds with a probability of 99%, not for certain.

Read kll_levels.py, linear_compactor.py and optimal_compaction.py, in that order.
docs/internals/algorithm.md lists where they depart from the paper.

May import: runtime, data, curve, codec.
"""
