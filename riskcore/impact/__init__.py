"""What a failure would cost."""
