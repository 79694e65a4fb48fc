"""Users' tables: reading them, naming their columns, converting their values, and writing results."""
