"""Monte Carlo studies over the product's own plans and estimators."""
