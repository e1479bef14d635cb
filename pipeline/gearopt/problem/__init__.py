"""What is asked: variables, regions, conditions and the objective."""
