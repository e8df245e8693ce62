"""One module per instrument. `_registry.py` names them."""
