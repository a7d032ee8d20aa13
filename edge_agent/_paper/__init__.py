"""The method of Liao, Weng, Tan and Rajagopal, with the repairs in docs/paper-method.md."""
