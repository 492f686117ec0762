"""The saved format and its migrations, a fit's folder, and specifications."""
