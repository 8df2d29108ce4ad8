"""What subscribers see: messages, Redis keys, and the publisher."""
