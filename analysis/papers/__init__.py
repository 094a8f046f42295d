"""The methods of five papers: their catalogue, training, model files and reproduction."""
