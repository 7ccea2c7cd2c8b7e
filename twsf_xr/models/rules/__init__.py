"""Time rules with their settings tuned: what TWSF and the untreated forecast both learn."""
