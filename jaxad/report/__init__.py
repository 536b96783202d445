"""What people read: the HTML report, tables for the terminal, and CSV."""
