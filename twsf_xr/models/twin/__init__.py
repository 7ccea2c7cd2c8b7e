"""The twin: what a unit would have done untreated, from the controls and from its own past."""
