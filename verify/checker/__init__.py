"""The trusted checker: the only code that can say `proved`. It imports no search."""
