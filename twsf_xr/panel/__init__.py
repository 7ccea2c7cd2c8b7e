"""What a panel is, and how to make one."""
