"""What every package may use: errors, text files, tables, statistics, wording and figures."""
