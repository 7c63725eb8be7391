"""What `plan` works out: the cost and accuracy of a plan, and the cheapest one that reaches a target."""
