"""Our short cut, t="auto": sum curves, thin them, and fold them into their room.

May import: runtime, data, paper, codec.
"""
