"""Compiled code on plain arrays. An entry point takes many groups at once.

The modules at this level are entry points that need several of the folders below.

May import: runtime, data, paper, codec, shortcut.
"""
