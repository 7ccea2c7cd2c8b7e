"""The HTML report: what it says, its pictures, its backtest, and how it is set."""
