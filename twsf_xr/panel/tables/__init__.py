"""Find units, times and outcomes among the cells of a table, from a file or a data frame."""
