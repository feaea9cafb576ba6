"""The figures and tables of a report, and the statistics behind them."""
