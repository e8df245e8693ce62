"""Trying a bench step by step, and measuring what the dry run assumes."""
