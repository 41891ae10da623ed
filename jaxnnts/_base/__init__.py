"""What every room uses: arguments, arrays, loops and outcomes."""
