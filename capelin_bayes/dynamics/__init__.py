"""The biology, as pure functions of NumPy arrays or PyTensor variables alike."""
