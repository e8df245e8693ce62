"""Forms that are made from a schema, or from a type of options."""
