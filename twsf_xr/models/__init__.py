"""What a policy does. ``interface`` says what a model is, and ``registry`` lists them."""
