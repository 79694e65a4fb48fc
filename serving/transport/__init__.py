"""What every request passes through: the token, admission, a bounded body, and one shape of answers and errors."""
