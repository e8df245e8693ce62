"""One wire front end per instrument. `_registry.py` names them."""
