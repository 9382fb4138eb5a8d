"""Sketches that took in a histogram. They keep what is known of each rank, beside an estimate.

Read band.py first.

May import: runtime, data, curve, codec.
"""
