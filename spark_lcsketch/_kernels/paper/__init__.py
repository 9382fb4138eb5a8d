"""The paper's sketch: KLL levels, the linear compactor, and its optimal compaction.

May import: runtime, data.
"""
