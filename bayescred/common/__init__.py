"""What every layer uses: checks of arguments, draws, bands, drawing and files."""
