"""What makes a model of any product: the parameters, outputs and steps of policies in force."""
