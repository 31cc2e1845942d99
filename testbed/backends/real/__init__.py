"""What the backends with real packets share: Mininet and SSH."""
