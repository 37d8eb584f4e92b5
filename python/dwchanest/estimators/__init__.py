"""Channel estimators, one file a method, behind one interface."""
