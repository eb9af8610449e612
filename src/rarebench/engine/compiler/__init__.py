"""Turns scalar Python functions into SIMD machine code. docs/engine.md gives the overview."""
