"""What a user would otherwise build: a cutting-set method on the MILP solver HiGHS."""
