"""The search for paths: add, refine, split, prune and merge, against one background."""
