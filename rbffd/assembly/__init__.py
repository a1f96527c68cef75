"""Which degree and kernel each row gets, and how rows become matrices."""
