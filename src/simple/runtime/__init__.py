"""Ranks, threads, memory and checkpoints."""
