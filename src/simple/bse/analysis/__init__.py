"""What an exciton is like: its level, its polarisation, its size, its lifetime and its picture."""
