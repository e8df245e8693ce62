"""Sessions, and the scan files in them."""
