"""What models of every format are made of: tensors, activations, convolutions, kernels, categories and trees."""
