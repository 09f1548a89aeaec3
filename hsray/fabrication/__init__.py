"""What a foundry needs: feature sizes, etch tolerance and layouts."""
