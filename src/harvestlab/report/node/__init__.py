"""What a report says of a real node: whether it survives, and which parts would."""
