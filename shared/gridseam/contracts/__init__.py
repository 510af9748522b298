"""What travels over HTTP. The services and the client share these models."""
