"""One estimator a module, named for its method, and the parts that they are built of."""
