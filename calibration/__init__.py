"""What is known about the array: file readers and the store."""
