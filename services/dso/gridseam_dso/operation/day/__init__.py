"""The day-ahead market: its gate, its solves, its books and its clock."""
