"""Selection: choosing among estimators, or averaging them."""
