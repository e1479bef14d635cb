"""What each ONNX operator computes."""
