"""Labels to a plan, the plan to tasks, arrays to a Dataset."""
