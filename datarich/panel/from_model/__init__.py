"""What a model file says of the data: `varobs`, its options and its measurement errors."""
