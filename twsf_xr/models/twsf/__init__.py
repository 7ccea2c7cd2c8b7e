"""TWSF with its settings tuned, on the outcomes themselves and on the donors' effects."""
