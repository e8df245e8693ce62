"""The plots that the pages share, and the arithmetic that prepares what they draw."""
