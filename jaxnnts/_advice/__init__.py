"""The checks behind the warnings; `passes` says which of them each call makes."""
