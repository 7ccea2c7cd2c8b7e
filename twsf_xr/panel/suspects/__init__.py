"""Units and values that are probably not what they seem, and what the user says of them."""
