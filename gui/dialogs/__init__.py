"""The questions that come before an import, an export, a training or a start."""
