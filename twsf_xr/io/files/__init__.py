"""Reading a panel from a file that a person or a program wrote."""
