"""Compiled kernels on plain arrays. Each entry point takes many groups at once."""
