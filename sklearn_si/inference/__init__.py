"""Private. Selective inference on a line, whatever the selection rule."""
